package io.flashfleet.storage;

import io.flashfleet.Internal;

/**
 * An image was replaced, or written by another program, so its disk refuses further I/O. Unlike
 * other I/O errors, this does not mean that storage has lost a write.
 */
@Internal
public final class ImageChangedException extends StorageException {
  private static final long serialVersionUID = 1;

  public ImageChangedException(String message) {
    super(Kind.IO, message);
  }
}
