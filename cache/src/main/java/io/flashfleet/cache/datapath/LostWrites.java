package io.flashfleet.cache.datapath;

import io.flashfleet.cache.flash.Layer;
import io.flashfleet.cache.flash.Layers;
import java.io.IOException;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Counts the failed flushes of a disk's images that may have lost a guest's write. Until the guest
 * has been told, its top layer says so too, since a guest outlives a restart of the agent.
 */
final class LostWrites {
  private static final Logger LOG = LoggerFactory.getLogger(LostWrites.class);

  private final Layers layers;
  private long failures;
  private volatile long reported;

  LostWrites(Layers layers) {
    this.layers = layers;
  }

  /** Takes over what a layer remembers, and has it remember what is known here. */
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

  /** Note this before a guest's flush, and pass it to {@link #report}. */
  long reported() {
    return reported;
  }

  /** Returns whether the flush has to fail. All that were under way together do. */
  synchronized boolean report(Layer top, long reportedBefore) {
    reported = failures;
    record(top);
    return failures != reportedBefore;
  }

  private void record(Layer top) {
    try {
      layers.setLostWrite(top, failures != reported);
    } catch (IOException e) {
      // Only a failed flash does this, and the disk may go on without it.
      LOG.debug("Could not record whether {} has lost a write", top.name(), e);
    }
  }
}
