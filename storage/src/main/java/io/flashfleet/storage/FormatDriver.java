package io.flashfleet.storage;

import io.flashfleet.Internal;
import java.io.IOException;
import org.jspecify.annotations.Nullable;

/**
 * Reads and writes an image format other than raw, inside a container that a {@link StorageKind}
 * has opened. Drivers are listed in {@code META-INF/services/io.flashfleet.storage.FormatDriver}.
 */
@Internal
public interface FormatDriver {

  /** The name and format that an image gives for its backing file. Both are untrusted text. */
  interface Backing {
    String name();

    @Nullable String format();
  }

  /** Decides whether a backing file may be used, and opens it for reading. */
  interface BackingOpener {
    Image open(Backing backing) throws IOException;
  }

  /** What an image's header says. */
  record Summary(long sizeBytes, @Nullable Backing backing) {}

  /** How much memory the tables of each image may take, and where their use is counted. */
  record TableSettings(long memoryBytes, TableCounters counters) {}

  ImageFormat format();

  /** Reads only the header, which is safe while another process writes the image. */
  Summary peek(BlockDevice container, String location) throws IOException;

  /** Opens the image in a container, and takes the container over, even on failure. */
  Image open(
      Image container,
      boolean writable,
      boolean growsOnWrite,
      TableSettings tables,
      BackingOpener opener)
      throws IOException;

  /** Durably writes an image that holds nothing of its own to an empty container. */
  void writeOverlay(Image container, long sizeBytes, String base, ImageFormat baseFormat)
      throws IOException;
}
