package io.flashfleet.cache.datapath;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import io.flashfleet.cache.flash.Layer;
import io.flashfleet.cache.flash.Layers;
import java.io.IOException;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Counts the failed flushes of a disk's images that may have lost a guest's write. Until a flush
 * has failed for the guest, a flag in the top layer keeps the news on flash, since a guest outlives
 * a restart of the agent.
 */
final class LostWrites {
  private static final Logger LOG = LoggerFactory.getLogger(LostWrites.class);

  private final Layers layers;

  @GuardedBy("this")
  private long failures;

  private volatile long reported;

  LostWrites(Layers layers) {
    this.layers = layers;
  }

  /** Merges this count with the flag of a top layer that is being opened, in both directions. */
  synchronized void open(Layer top) {
    if (top.hasLostWrite()) {
      failures++;
    }
    record(top);
  }

  synchronized void add(Layer top) {
    failures++;
    record(top);
  }

  /** How many failures the guest knows of. Read it before a flush, for {@link #report}. */
  long reported() {
    return reported;
  }

  /** Returns whether a guest's flush has to fail. Every flush that was in flight then does. */
  synchronized boolean report(Layer top, long reportedBefore) {
    reported = failures;
    record(top);
    return failures != reportedBefore;
  }

  @GuardedBy("this")
  private void record(Layer top) {
    try {
      layers.setLostWrite(top, failures != reported);
    } catch (IOException e) {
      // Only a failed flash does this, and the disk may go on without it.
      LOG.debug("Could not record whether {} has lost a write", top.name(), e);
    }
  }
}
