package io.flashfleet.cache.demand;

/**
 * Counts the distinct blocks touched in one window (WSS), and those touched again at least N times
 * (RWSS). Exact up to 49,152 blocks and sampled beyond, in at most 512 KiB. Thread-safe.
 */
public final class WorkingSet {
  private final BlockSample touches = new BlockSample(1 << 16);
  private final int reuses;
  private double blocks;
  private double reusedBlocks;

  public WorkingSet(int reuses) {
    this.reuses = reuses;
  }

  /** Notes a touch of the block with this {@link BlockSample#rank}. */
  public void touch(long rank) {
    if (touches.covers(rank)) {
      count(rank);
    }
  }

  private synchronized void count(long rank) {
    int earlier = touches.get(rank);
    if (earlier > reuses || !touches.covers(rank)) {
      return;
    }
    // Each block counts at the rate of its moment, so a late scan does not blur what came before.
    blocks += earlier == 0 ? touches.weight() : 0;
    reusedBlocks += earlier == reuses ? touches.weight() : 0;
    touches.put(rank, earlier + 1);
  }

  public synchronized long blocks() {
    return Math.round(blocks);
  }

  public synchronized long reusedBlocks() {
    return Math.round(Math.min(reusedBlocks, blocks));
  }

  public synchronized void clear() {
    touches.clear();
    blocks = 0;
    reusedBlocks = 0;
  }
}
