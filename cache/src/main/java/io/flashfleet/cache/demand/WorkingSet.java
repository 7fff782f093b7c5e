package io.flashfleet.cache.demand;

import static io.flashfleet.cache.index.BlockKey.CLUSTER_BLOCKS;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import io.flashfleet.cache.index.BlockKey;

/**
 * Counts the distinct blocks touched in one window (WSS), and those touched again at least N times
 * (RWSS), in at most 512 KiB. Thread-safe.
 *
 * <p>An entry is the mask of a cluster's blocks that were touched more than so many times, so a
 * scan takes a sixteenth of the room. Counts are exact up to 49,000 entries; then clusters are
 * sampled.
 */
public final class WorkingSet {
  private final BlockSample masks = new BlockSample(512 << 10, CLUSTER_BLOCKS);
  private final int reuses;

  @GuardedBy("this")
  private double blocks;

  @GuardedBy("this")
  private double reusedBlocks;

  public WorkingSet(int reuses) {
    this.reuses = reuses;
  }

  /** Notes a touch of the blocks from {@code first} up to but not including {@code end}. */
  public void touch(long first, long end) {
    for (long block = first; block < end; block = BlockKey.nextCluster(block)) {
      long rank = BlockSample.rank(block / CLUSTER_BLOCKS);
      if (masks.covers(rank)) {
        count(rank, BlockKey.bits(block, end));
      }
    }
  }

  private synchronized void count(long rank, int touched) {
    int again = touched;
    for (long count = 0; again != 0 && count <= reuses && masks.covers(rank); count++) {
      long key = count << BlockSample.RANK_BITS | rank;
      int before = masks.get(key);
      if ((again & ~before) != 0) {
        // Each block is scaled by the sampling rate at its touch, so that a later scan, which
        // thins the sample, does not make the earlier counts less exact.
        double added = Integer.bitCount(again & ~before) * masks.weight();
        blocks += count == 0 ? added : 0;
        reusedBlocks += count == reuses ? added : 0;
        masks.put(key, before | again);
      }
      again &= before;
    }
  }

  public synchronized long blocks() {
    return Math.round(blocks);
  }

  public synchronized long reusedBlocks() {
    return Math.round(Math.min(reusedBlocks, blocks));
  }

  public synchronized void clear() {
    masks.clear();
    blocks = 0;
    reusedBlocks = 0;
  }
}
