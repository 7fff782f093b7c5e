package io.flashfleet.migration.replica;

import io.flashfleet.migration.state.ImageNote;
import io.flashfleet.storage.Images;
import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.StorageException.Kind;
import java.io.IOException;
import org.jspecify.annotations.Nullable;

/** Rosters as files. Peers name images too, so every path is checked against the image roots. */
record RosterFiles(Images images) implements Rosters {
  @Override
  public @Nullable Roster read(String image) throws IOException {
    return noteOf(image).read(Roster.class);
  }

  @Override
  public void write(Roster roster) throws IOException {
    noteOf(roster.spec().image()).write(roster);
  }

  @Override
  public void delete(String image) throws IOException {
    noteOf(image).delete();
  }

  private ImageNote noteOf(String image) throws IOException {
    ImageNote note = ImageNote.beside(images.resolve(image), "flashfleet-replicas");
    if (note == null) {
      throw new StorageException(
          Kind.IO, image + " is not a file on this host; mount the shared storage");
    }
    return note;
  }
}
