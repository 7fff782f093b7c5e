package io.flashfleet.cache;

import io.flashfleet.storage.StorageException;
import java.io.IOException;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Has a failure of the flash recorded elsewhere before any disk bypasses it. The flash may work
 * again after a restart, and must not then serve blocks that have become stale.
 */
final class FailureRecorder {
  private static final Logger LOG = LoggerFactory.getLogger(FailureRecorder.class);

  private volatile Runnable note = () -> {};
  private volatile boolean isNoted;

  void set(Runnable note) {
    this.note = note;
  }

  boolean isNoted() {
    return isNoted;
  }

  synchronized void ensure(IOException failure) throws StorageException {
    if (!isNoted) {
      try {
        note.run();
      } catch (RuntimeException e) {
        throw new StorageException(
            StorageException.Kind.IO,
            "the flash has failed, and that could not be recorded: " + e.getMessage(),
            e);
      }
      isNoted = true;
      LOG.error("The flash is no longer used: {}", failure.getMessage());
    }
  }
}
