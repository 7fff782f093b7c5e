package io.flashfleet.cache.flash;

import io.flashfleet.storage.StorageException;
import java.io.IOException;

/** Flash refused a write or a sync. What it holds is then unknown until it is recovered. */
public final class FlashFailedException extends StorageException {
  private static final long serialVersionUID = 1;

  FlashFailedException(IOException cause) {
    super(Kind.IO, "the flash has failed: " + cause.getMessage(), cause);
  }
}
