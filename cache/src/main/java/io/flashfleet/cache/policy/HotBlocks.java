package io.flashfleet.cache.policy;

import io.flashfleet.cache.index.BlockKey;
import io.flashfleet.cache.index.ClusterMap;
import java.util.stream.LongStream;

/**
 * Lists the reuse working set that a disk's own layer has cached, most recent first. The index is
 * visited a stretch at a time, so that the caller can let go of its lock in between.
 */
public final class HotBlocks {
  private static final int MASK_BITS = BlockKey.CLUSTER_BLOCKS;
  private static final int MASK = (1 << MASK_BITS) - 1;
  private static final int CLUSTER_BITS = 36;
  private static final int AGE_SHIFT = MASK_BITS + CLUSTER_BITS;

  /**
   * Marks blocks whose CLOCK bit is clear: their reuse, if any, was before the hand last passed.
   */
  private static final long UNPROVEN = 1L << (AGE_SHIFT + Byte.SIZE);

  private final ClusterMap map;
  private final Recency recency;
  private final Account account;
  private final long demandBlocks;
  private final LongStream.Builder clusters = LongStream.builder();
  private int next;

  /** Blocks with a clear CLOCK bit come last, and only enough to make up {@code demandBlocks}. */
  HotBlocks(ClusterMap map, Recency recency, Account account, long demandBlocks) {
    this.map = map;
    this.recency = recency;
    this.account = account;
    this.demandBlocks = demandBlocks;
  }

  /** Visits more of the index, under its lock. Returns false once all of it has been seen. */
  public boolean visitMore() {
    int end = Math.min(next + Replacement.SCAN_ENTRIES, map.entryLimit());
    for (; next < end; next++) {
      if (BlockKey.layer(map.key(next)) == account.layer) {
        note(next, map.present(next), map.referenced(next));
      }
    }
    return next < map.entryLimit();
  }

  private void note(int entry, int blocks, int reused) {
    long cluster = BlockKey.block(map.key(entry)) / BlockKey.CLUSTER_BLOCKS;
    long packed = (long) recency.age(entry) << AGE_SHIFT | cluster << MASK_BITS;
    if (reused != 0) {
      clusters.add(packed | reused);
    }
    if (blocks != reused) {
      clusters.add(UNPROVEN | packed | (blocks & ~reused));
    }
  }

  /** Returns the numbers of at most {@code limit} blocks. Needs no lock. */
  public long[] toArray(int limit) {
    long[] found = clusters.build().sorted().toArray();
    long total = 0;
    int kept = 0;
    for (;
        kept < found.length && (found[kept] < UNPROVEN || total < Math.min(demandBlocks, limit));
        kept++) {
      total += Long.bitCount(found[kept] & MASK);
    }
    long[] blocks = new long[(int) Math.min(total, limit)];
    int count = 0;
    for (int i = 0; count < blocks.length; i++) {
      long first = (found[i] >>> MASK_BITS & (1L << CLUSTER_BITS) - 1) * BlockKey.CLUSTER_BLOCKS;
      for (long mask = found[i] & MASK; mask != 0 && count < blocks.length; mask &= mask - 1) {
        blocks[count++] = first + Long.numberOfTrailingZeros(mask);
      }
    }
    return blocks;
  }
}
