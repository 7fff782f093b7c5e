package io.flashfleet.cache.policy;

import java.time.Duration;

/**
 * How much flash a disk needs, is given and holds. Until its first window ends, the measured sizes
 * are those so far.
 *
 * @param predictedBytes the reuse working set expected of the window under way
 * @param workingSetBytes what the last whole window touched
 * @param reuseWorkingSetBytes what the last whole window reused
 * @param usedBytes its own cached blocks, and those of shared layers that it uses
 * @param windows how many windows have ended, on any host
 */
public record DiskDemand(
    long predictedBytes,
    long workingSetBytes,
    long reuseWorkingSetBytes,
    long shareBytes,
    long usedBytes,
    Duration window,
    long windows) {
  /** Stands for a disk that is not served from this host's flash. */
  public static final DiskDemand NONE = new DiskDemand(0, 0, 0, 0, 0, Duration.ZERO, 0);
}
