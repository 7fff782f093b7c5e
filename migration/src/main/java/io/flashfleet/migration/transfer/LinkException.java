package io.flashfleet.migration.transfer;

import io.flashfleet.storage.StorageException;
import org.jspecify.annotations.Nullable;

/** A call to another agent got no sound answer. It may or may not have taken effect. */
public final class LinkException extends StorageException {
  private static final long serialVersionUID = 1;

  public LinkException(String message, @Nullable Throwable cause) {
    super(Kind.IO, message, cause);
  }
}
