package io.flashfleet.cache.demand;

import io.flashfleet.cache.index.PackedMap;

/**
 * A small number for each of a sample of blocks, in bounded memory. Not thread-safe.
 *
 * <p>Every block has a fixed rank, and the sample is the blocks that rank under a threshold, so it
 * sees every touch of the blocks that it covers. When the table fills, the threshold falls (the
 * idea of SHARDS, Waldspurger et al., FAST 2015). Ranks are multiples of the golden ratio rather
 * than a random hash: those spread any contiguous range evenly, so its sample is all but exact.
 */
public final class BlockSample {
  /** A key is a rank, with any bits that values leave spare above it. */
  static final int RANK_BITS = 40;

  private static final long RANKS = 1L << RANK_BITS;
  private static final long GOLDEN = 0x9E3779B97FL;

  private final PackedMap values;
  private final int maxBlocks;
  private volatile long threshold = RANKS;
  private final PackedMap.Change dropUncovered =
      (key, value) -> covers(key & (RANKS - 1)) ? value : 0;

  public BlockSample(int maxBytes, int valueBits) {
    values = new PackedMap(valueBits);
    maxBlocks = PackedMap.entriesIn(maxBytes);
  }

  public static long rank(long block) {
    return ((block + 1) * GOLDEN) & (RANKS - 1);
  }

  /** May be called without the lock that guards the rest. */
  public boolean covers(long rank) {
    return rank < threshold;
  }

  /** How many blocks each sampled block stands for. */
  public double weight() {
    return (double) RANKS / threshold;
  }

  /** Returns 0 for a block that has no value. */
  public int get(long rank) {
    return values.get(rank);
  }

  /** Gives a covered block a value. This may narrow the sample. */
  public void put(long rank, int value) {
    values.put(rank, value);
    while (values.size() >= maxBlocks) {
      threshold -= threshold / 4;
      values.replaceAll(dropUncovered);
    }
  }

  /** Maps every value, and drops those that become 0. */
  public void replaceAll(PackedMap.Change change) {
    values.replaceAll(change);
  }

  /** Empties the sample and widens it to every block again. */
  public void clear() {
    values.clear();
    threshold = RANKS;
  }
}
