package io.flashfleet.storage;

import io.flashfleet.Internal;
import java.io.IOException;
import java.nio.file.Path;
import java.util.OptionalLong;
import org.jspecify.annotations.Nullable;

/**
 * One image on its {@link StorageKind}: a file, a block device or an NBD export. All that differs
 * between those kinds is behind this interface. It knows nothing of image formats.
 */
@Internal
public interface ImageBackend {
  /** How an image is opened. */
  enum Access {
    READ,
    WRITE,
    /** Writing, even if a host that is known to be off still holds the lock. */
    WRITE_FENCED
  }

  /** Finds an image wherever it is. {@code Images.backend} keeps to the image roots. */
  static ImageBackend at(String name) throws IOException {
    return Providers.kindOf(name).find(name, ImageRoots.ANYWHERE);
  }

  /** A real path, or a canonical NBD URI. */
  String location();

  /** The absolute path that the image was named by, links and all. Null if it has no path. */
  default @Nullable Path givenPath() {
    return null;
  }

  /** The name to store: one that leads to this image after a reboot, and on other hosts. */
  default String lastingName() {
    return location();
  }

  /**
   * Opens the image, and locks it if the storage has locks.
   *
   * @param isContainer whether it holds a format that places data past the present end
   */
  Image open(Access access, boolean isContainer) throws IOException;

  /** Opens for reading, beside whoever may be writing. */
  BlockDevice openUnlocked() throws IOException;

  /** Fails if this host would be unable to open the image even after its present user closes it. */
  void check(Access access) throws IOException;

  /** The present size, or nothing if the storage serves one client at a time and has one. */
  default OptionalLong peekSize() throws IOException {
    try (BlockDevice device = openUnlocked()) {
      return OptionalLong.of(device.size());
    }
  }

  /** Whether a write past the end lengthens the image. */
  default boolean growsOnWrite() {
    return false;
  }

  /** Asks the storage itself for the identity and version, past any cache of this host. */
  Fingerprint examine() throws IOException;

  /** Makes the version durable, so that a power cut cannot bring an earlier one back. */
  default void syncVersion() throws IOException {}

  /**
   * Where the image keeps a note, such as its claim or its roster of replicas. Null if it has no
   * place for one.
   */
  default @Nullable Path noteFile(String suffix) {
    return null;
  }
}
