package io.flashfleet.storage;

import io.flashfleet.Internal;
import java.io.IOException;
import java.nio.file.Path;

/**
 * A kind of storage that images lie on, such as files or NBD servers. It turns an image's name into
 * an {@link ImageBackend}.
 *
 * <p>To add a kind, implement both interfaces in a package beside {@code file} and {@code nbd}, and
 * list the class in this module's {@code META-INF/services/io.flashfleet.storage.StorageKind}. All
 * kinds are constructed at start-up, so a constructor must load no library and do no I/O.
 */
@Internal
public interface StorageKind {

  boolean recognises(String name);

  /** Finds an image that the operator has named. A path must lie under the image roots. */
  ImageBackend find(String name, ImageRoots roots) throws IOException;

  /**
   * Finds a backing file that an image has named. The name is untrusted, and must not let the image
   * read what the operator has not allowed.
   */
  ImageBackend findBacking(String name, ImageRoots roots) throws IOException;

  /** Whether no image has this name, and {@link #create} might make one. */
  default boolean isMissing(String name) throws IOException {
    return false;
  }

  /** Durably makes an empty file with the permissions of {@code like}. Returns its real path. */
  default Path create(String name, ImageBackend like, ImageRoots roots) throws IOException {
    throw new StorageException(
        StorageException.Kind.INVALID, "an overlay must be a new file, not " + name);
  }
}
