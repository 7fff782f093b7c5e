package io.flashfleet.migration.transfer;

import io.flashfleet.Internal;
import java.io.Closeable;
import java.io.IOException;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Runs work whose failure is only worth a warning, since nothing depends on it. */
@Internal
public final class BestEffort {
  private static final Logger LOG = LoggerFactory.getLogger(BestEffort.class);

  private BestEffort() {}

  /** Returns whether the work succeeded. */
  public static boolean run(String disk, IoTask work) {
    try {
      work.run();
      return true;
    } catch (IOException e) {
      LOG.warn("disk {}: {}", disk, e.getMessage());
      return false;
    }
  }

  public static void close(Closeable resource) {
    try {
      resource.close();
    } catch (IOException e) {
      LOG.warn("could not close a disk cleanly: {}", e.getMessage());
    }
  }
}
