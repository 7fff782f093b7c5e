package io.flashfleet.migration;

import io.flashfleet.cache.CachedDisk;
import java.io.IOException;
import java.time.Duration;
import java.util.Arrays;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Carries what the cache has learnt of a disk's demand across restarts and moves. It is only a
 * hint, so nothing fails for want of it.
 */
final class DemandHistory {
  private static final Logger LOG = LoggerFactory.getLogger(DemandHistory.class);
  private static final long SAVING_INTERVAL_NS = Duration.ofMinutes(1).toNanos();

  private final String disk;
  private final HostParts host;
  private volatile byte[] received = {};
  private volatile long savedNs;

  DemandHistory(String disk, HostParts host) {
    this.disk = disk;
    this.host = host;
    savedNs = host.clock().nowNs();
  }

  /** Keeps the source's history, which is saved once the handover is out of the way. */
  void receive(byte[] history) {
    if (history.length > 0) {
      received = history;
    }
  }

  void restore(CachedDisk cached) {
    try {
      cached.restoreDemandHistory(
          received.length > 0 ? received : host.state().demandHistory(disk));
    } catch (IOException e) {
      LOG.warn("disk {} starts with no demand history: {}", disk, e.getMessage());
    }
  }

  boolean isSaveDue() {
    return received.length > 0 || host.clock().nowNs() - savedNs > SAVING_INTERVAL_NS;
  }

  void save(CachedDisk cached) {
    received = new byte[0];
    savedNs = host.clock().nowNs();
    try {
      byte[] history = cached.demandHistory();
      if (!Arrays.equals(history, host.state().demandHistory(disk))) {
        host.state().saveDemandHistory(disk, history);
      }
    } catch (IOException e) {
      LOG.warn("the demand history of disk {} is not saved: {}", disk, e.getMessage());
    }
  }
}
