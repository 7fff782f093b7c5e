package io.flashfleet.migration.replica;

import io.flashfleet.migration.state.ImageNote;
import io.flashfleet.storage.Images;
import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.StorageException.Kind;
import java.io.IOException;
import org.jspecify.annotations.Nullable;

/** The rosters on shared storage, as one host reaches them. Changes are atomic and durable. */
public interface Rosters {
  /** Returns null if the image has no roster, and fails if the image itself is out of reach. */
  @Nullable Roster read(String image) throws IOException;

  void write(Roster roster) throws IOException;

  void delete(String image) throws IOException;

  /** Keeps each roster in the file {@code .NAME.flashfleet-replicas} beside its image. */
  static Rosters beside(Images images) {
    return new Rosters() {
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

      // Other agents supply image names too, so every path is checked against the image roots.
      private ImageNote noteOf(String image) throws IOException {
        ImageNote note = ImageNote.beside(images.resolve(image), "flashfleet-replicas");
        if (note == null) {
          throw new StorageException(
              Kind.IO, image + " is not a file on this host; mount the shared storage");
        }
        return note;
      }
    };
  }
}
