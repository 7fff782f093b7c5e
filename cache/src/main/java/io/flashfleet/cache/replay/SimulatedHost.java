package io.flashfleet.cache.replay;

import io.flashfleet.cache.DiskOptions;
import io.flashfleet.cache.index.BlockKey;
import io.flashfleet.cache.policy.PolicyOptions;
import java.time.Duration;

/** A host's cache on a simulated clock that starts at 0. Not thread-safe. */
public final class SimulatedHost {
  /** A quiet spell passes in steps, so that demand and use fall during it and not at its end. */
  private static final long MIN_STEP_NS = Duration.ofSeconds(30).toNanos();

  private static final int MAX_STEPS = 32;

  final SimulatedFlash flash;
  int clones;
  private long nowNs;
  private double usedBlockNs;

  public SimulatedHost(long flashBytes, PolicyOptions options) {
    this(flashBytes, options, false);
  }

  SimulatedHost(long flashBytes, PolicyOptions options, boolean isLru) {
    if (flashBytes < BlockKey.BLOCK_BYTES) {
      throw new IllegalArgumentException("the flash size must be at least one block, 4KiB");
    }
    flash = new SimulatedFlash(flashBytes / BlockKey.BLOCK_BYTES, options, isLru);
  }

  public SimulatedDisk attach(String name, DiskOptions options) {
    return new SimulatedDisk(this, name, options, false);
  }

  /** Attaches a disk that reads whatever it has not written from a base, shared by all clones. */
  public SimulatedDisk attachClone(String name, DiskOptions options) {
    return new SimulatedDisk(this, name, options, true);
  }

  /** Lets time pass. An earlier time than the present is ignored. */
  public void advanceTo(long timeNs) {
    long stepNs = Math.max(MIN_STEP_NS, (timeNs - nowNs) / MAX_STEPS);
    while (nowNs < timeNs) {
      long passedNs = Math.min(stepNs, timeNs - nowNs);
      usedBlockNs += (double) flash.blocks() * (double) passedNs;
      nowNs += passedNs;
      if (flash.policy.advanceTo(nowNs)) {
        flash.evictSurplus();
      }
    }
  }

  public long usedBytes() {
    return flash.blocks() * BlockKey.BLOCK_BYTES;
  }

  /** The flash in use, averaged over time. */
  public long meanUsedBytes() {
    return nowNs == 0
        ? usedBytes()
        : Math.round(usedBlockNs / (double) nowNs * BlockKey.BLOCK_BYTES);
  }
}
