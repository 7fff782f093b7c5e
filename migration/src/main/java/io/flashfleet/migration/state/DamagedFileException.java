package io.flashfleet.migration.state;

import io.flashfleet.storage.StorageException;
import org.jspecify.annotations.Nullable;

/** A record was read and makes no sense. Unlike a failure to read it, that will not pass. */
public final class DamagedFileException extends StorageException {
  private static final long serialVersionUID = 1;

  DamagedFileException(String what, String reason, @Nullable Throwable cause) {
    super(Kind.IO, what + " is damaged: " + reason, cause);
  }
}
