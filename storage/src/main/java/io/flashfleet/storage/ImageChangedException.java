package io.flashfleet.storage;

/**
 * An image was replaced, or written by another, so its disk refuses to go on. Storage has lost
 * nothing.
 */
public final class ImageChangedException extends StorageException {
  private static final long serialVersionUID = 1;

  public ImageChangedException(String message) {
    super(Kind.IO, message);
  }
}
