package io.flashfleet.migration.image;

import io.flashfleet.migration.state.ImageNote;
import io.flashfleet.storage.Fingerprint;
import java.io.IOException;
import java.nio.file.Files;
import java.util.List;
import org.jspecify.annotations.Nullable;

/** What an owner knows of its image, as it tells the next owner or whoever takes the disk over. */
public record ImageReport(ImageRecord record, WriteLease lease) {
  private static final String SUFFIX = "flashfleet-version";

  /** Reads the report that the owner of a replicated disk keeps beside its image. */
  public static @Nullable ImageReport readBeside(String image) throws IOException {
    ImageNote note = ImageNote.beside(image, SUFFIX);
    return note == null ? null : note.read(ImageReport.class);
  }

  public void writeBeside(String image) throws IOException {
    if (ImageNote.beside(image, SUFFIX) instanceof ImageNote note) {
      note.write(this);
    }
  }

  public static void deleteBeside(String image) throws IOException {
    if (ImageNote.beside(image, SUFFIX) instanceof ImageNote note && Files.exists(note.file())) {
      note.delete();
    }
  }

  /** The layers that it tells of, from the top down. */
  public List<Fingerprint> layers() {
    KnownImage known = record.known();
    return known == null ? List.of() : known.layers();
  }
}
