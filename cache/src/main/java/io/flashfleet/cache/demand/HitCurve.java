package io.flashfleet.cache.demand;

import java.util.Arrays;

/**
 * Estimates, in one pass and bounded memory, how many touches a plain LRU cache of any size would
 * hit. A touch hits if fewer distinct blocks than the cache holds were touched since the block's
 * last touch, and that number is counted among a sample of the blocks. Not thread-safe.
 */
public final class HitCurve {
  private static final int POSITIONS = 1 << 15;
  private static final int STEPS_PER_DOUBLING = 8;

  /** Each sampled block's latest position in the order of touches. */
  private final BlockSample positions = new BlockSample(128 << 10, 24);

  /** A Fenwick tree that counts the positions in use. */
  private final int[] inUse = new int[POSITIONS + 1];

  /** For each cache size, the touches that hit at that size but at no smaller one. */
  private final double[] reuses = new double[41 * STEPS_PER_DOUBLING];

  private int lastPosition;
  private long touches;
  private double firstTouches;

  public void touch(long block) {
    touches++;
    long rank = BlockSample.rank(block);
    if (!positions.covers(rank)) {
      return;
    }
    double weight = positions.weight();
    int previous = positions.get(rank);
    if (previous == 0) {
      firstTouches += weight;
    } else {
      double blocks = 1 + (countUpTo(lastPosition) - countUpTo(previous)) * weight;
      int step = (int) Math.ceil(Math.log(blocks) / Math.log(2) * STEPS_PER_DOUBLING);
      reuses[Math.min(step, reuses.length - 1)] += weight;
      add(previous, -1);
    }
    add(++lastPosition, 1);
    positions.put(rank, lastPosition);
    if (lastPosition == POSITIONS || positions.weight() != weight) {
      renumber();
    }
  }

  /** Closes the gaps left by blocks that were touched again or fell out of the sample. */
  private void renumber() {
    Arrays.fill(inUse, 0);
    positions.replaceAll(
        (_, position) -> {
          add(position, 1);
          return position;
        });
    positions.replaceAll((_, position) -> countUpTo(position));
    lastPosition = countUpTo(lastPosition);
    for (int i = 1; i <= POSITIONS; i++) {
      inUse[i] = Math.max(0, Math.min(i, lastPosition) - (i - Integer.lowestOneBit(i)));
    }
  }

  private void add(int position, int change) {
    for (int i = position; i <= POSITIONS; i += Integer.lowestOneBit(i)) {
      inUse[i] += change;
    }
  }

  private int countUpTo(int position) {
    int count = 0;
    for (int i = position; i > 0; i -= Integer.lowestOneBit(i)) {
      count += inUse[i];
    }
    return count;
  }

  /** How many distinct blocks were touched. */
  public long workingSetBlocks() {
    return Math.min(Math.round(firstTouches), touches);
  }

  /**
   * The hit ratio of a cache of this size. It is worked out from the misses, since a few very hot
   * blocks, in or out of the sample by luck, can make up most of the hits.
   */
  public double hitRatio(long cacheBlocks) {
    double misses = firstTouches;
    for (int step = reuses.length - 1; step >= 0 && blocksAt(step) > cacheBlocks; step--) {
      misses += reuses[step];
    }
    return touches == 0 ? 0 : Math.max(0, 1 - misses / (double) touches);
  }

  /** The smallest cache that has this hit ratio, or else the largest that can be told apart. */
  public long blocksFor(double wanted) {
    int step = 0;
    while (step < reuses.length - 1 && hitRatio(blocksAt(step)) < wanted) {
      step++;
    }
    return blocksAt(step);
  }

  private static long blocksAt(int step) {
    return (long) Math.pow(2, (double) step / STEPS_PER_DOUBLING);
  }
}
