package io.flashfleet.migration.serving;

import io.flashfleet.cache.CachedDisk;
import io.flashfleet.migration.ownership.StateDirectory;
import io.flashfleet.migration.transfer.Clock;
import java.io.IOException;
import java.time.Duration;
import java.util.Arrays;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Carries what the cache has learnt of a disk's demand across restarts and moves. It is only a
 * hint, so nothing fails for want of it.
 */
public final class DemandHistory {
  private static final Logger LOG = LoggerFactory.getLogger(DemandHistory.class);
  private static final long SAVING_INTERVAL_NS = Duration.ofMinutes(1).toNanos();

  private final String disk;
  private final StateDirectory directory;
  private final Clock clock;
  private volatile byte[] received = {};
  private volatile long savedNs;

  DemandHistory(String disk, StateDirectory directory, Clock clock) {
    this.disk = disk;
    this.directory = directory;
    this.clock = clock;
    savedNs = clock.nowNs();
  }

  /** Keeps the source's history, which is saved once the handover is out of the way. */
  public void receive(byte[] history) {
    if (history.length > 0) {
      received = history;
    }
  }

  public void restore(CachedDisk cached) {
    try {
      cached.restoreDemandHistory(received.length > 0 ? received : directory.demandHistory(disk));
    } catch (IOException e) {
      LOG.warn("disk {} starts with no demand history: {}", disk, e.getMessage());
    }
  }

  public boolean isSaveDue() {
    return received.length > 0 || clock.nowNs() - savedNs > SAVING_INTERVAL_NS;
  }

  public void save(CachedDisk cached) {
    received = new byte[0];
    savedNs = clock.nowNs();
    try {
      byte[] history = cached.demandHistory();
      if (!Arrays.equals(history, directory.demandHistory(disk))) {
        directory.saveDemandHistory(disk, history);
      }
    } catch (IOException e) {
      LOG.warn("the demand history of disk {} is not saved: {}", disk, e.getMessage());
    }
  }
}
