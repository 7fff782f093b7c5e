package io.flashfleet.cache.policy;

import io.flashfleet.cache.DiskOptions;

/**
 * Decides which of one disk's blocks are worth flash. Any thread may call it, and no call may
 * allocate.
 *
 * <p>A request may be looked at twice, first on the fast path and then on the slow one. So the
 * questions leave no trace that would change their answer, and {@link #served} comes exactly once.
 */
public final class DiskPolicy {
  private final Streams streams = new Streams();
  private volatile DiskOptions options;

  public DiskPolicy(DiskOptions options) {
    this.options = options;
  }

  public DiskOptions options() {
    return options;
  }

  public void setOptions(DiskOptions options) {
    this.options = options;
  }

  /** Whether a request belongs to a sequential stream that has passed the cutoff. */
  public boolean bypasses(long offset, long length, boolean isWrite) {
    long cutoff = options.sequentialCutoffBytes();
    return cutoff > 0 && streams.bytesBefore(offset, length, isWrite) >= cutoff;
  }

  /** Whether to cache a block that is not cached. */
  public boolean admits(long block, boolean isWrite) {
    return true;
  }

  /** Learns from a request, after the questions about it. */
  public void served(long offset, long length, boolean isWrite) {}
}
