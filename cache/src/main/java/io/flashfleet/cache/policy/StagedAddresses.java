package io.flashfleet.cache.policy;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import io.flashfleet.cache.index.BlockKey;
import io.flashfleet.cache.index.PackedMap;

/**
 * Counts a disk's recent accesses to blocks that were not admitted to the cache. Thread-safe.
 *
 * <p>An entry maps a cluster and a count n to the mask of the blocks that were accessed more than n
 * times, so consecutive blocks share one entry for each n. Two generations stand in for an LRU
 * list: when the young one is full the old one is forgotten.
 */
final class StagedAddresses {
  private static final int COUNT_BITS = 12;
  private static final int MAX_TOUCHES = 1 << COUNT_BITS;

  @GuardedBy("this")
  private PackedMap young = new PackedMap(BlockKey.CLUSTER_BLOCKS);

  @GuardedBy("this")
  private PackedMap old = new PackedMap(BlockKey.CLUSTER_BLOCKS);

  @GuardedBy("this")
  private long youngBlocks;

  @GuardedBy("this")
  private long mostBlocks;

  @GuardedBy("this")
  private int mostEntries;

  /** The last key looked up; {@link #answer} is its mask. A request's blocks mostly share a key. */
  @GuardedBy("this")
  private long askedKey = -1;

  @GuardedBy("this")
  private int answer;

  /** Sets a generation to end after so many blocks, or sooner if two would exceed {@code bytes}. */
  synchronized void resize(long blocks, long bytes) {
    mostBlocks = blocks;
    mostEntries = PackedMap.entriesIn(bytes / 2);
  }

  /** Whether a block was touched at least this many times. */
  synchronized boolean wasTouched(long block, int times) {
    long key = key(block, Math.min(times, MAX_TOUCHES) - 1);
    if (key != askedKey) {
      askedKey = key;
      answer = young.get(key) | old.get(key);
    }
    return (answer & BlockKey.bit(block)) != 0;
  }

  /** Counts a touch of each block in a range, up to {@code times}. */
  synchronized void touch(long first, long end, int times) {
    askedKey = -1;
    for (long block = first; block < end; block = BlockKey.nextCluster(block)) {
      int mask = BlockKey.bits(block, end);
      for (int count = 0; mask != 0 && count < Math.min(times, MAX_TOUCHES); count++) {
        mask &= mark(key(block, count), mask, count == 0);
      }
    }
  }

  /** Adds blocks to an entry, and returns those that it had. */
  @GuardedBy("this")
  private int mark(long key, int blocks, boolean isFirstCount) {
    if (youngBlocks >= mostBlocks || young.size() >= mostEntries) {
      PackedMap forgotten = old;
      forgotten.clear();
      old = young;
      young = forgotten;
      youngBlocks = 0;
    }
    int before = young.get(key);
    young.put(key, before | blocks);
    youngBlocks += isFirstCount ? Integer.bitCount(blocks & ~before) : 0;
    return before | old.get(key);
  }

  private static long key(long block, int count) {
    return block / BlockKey.CLUSTER_BLOCKS << COUNT_BITS | count;
  }
}
