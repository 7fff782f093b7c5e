package io.flashfleet.cache.demand;

import java.util.Arrays;
import java.util.function.IntUnaryOperator;

/**
 * A small number for each of a sample of blocks, in bounded memory. Not thread-safe.
 *
 * <p>Every block has a fixed rank, and the sample is the blocks that rank under a threshold, so it
 * sees every touch of the blocks that it covers. When the table fills, the threshold falls (the
 * idea of SHARDS, Waldspurger et al., FAST 2015). Ranks are multiples of the golden ratio rather
 * than a random hash: those spread any contiguous range evenly, so its sample is all but exact.
 */
public final class BlockSample {
  /** Values run from 1 to this; 0 stands for a block that has none. */
  public static final int MAX_VALUE = (1 << 24) - 1;

  private static final int VALUE_BITS = 24;
  private static final long RANKS = 1L << 40;
  private static final long GOLDEN = 0x9E3779B97FL;
  private static final int FIRST_CELLS = 64;

  private final int maxCells;
  private long[] cells = new long[FIRST_CELLS];
  private int count;
  private volatile long threshold = RANKS;

  /** Takes 8 bytes for each of at most {@code maxCells}, a power of two, and fills 3 in 4. */
  public BlockSample(int maxCells) {
    this.maxCells = maxCells;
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

  public int get(long rank) {
    return (int) cells[find(rank)] & MAX_VALUE;
  }

  /** Sets the value of a covered block. This may narrow the sample. */
  public void put(long rank, int value) {
    int at = find(rank);
    count += cells[at] == 0 ? 1 : 0;
    cells[at] = rank << VALUE_BITS | value;
    while (count > cells.length / 4 * 3) {
      if (cells.length < maxCells) {
        grow();
      } else {
        threshold -= threshold / 8;
        replaceAll(IntUnaryOperator.identity());
      }
    }
  }

  /** Maps every value, and drops those that become 0. */
  public void replaceAll(IntUnaryOperator change) {
    int start = 0;
    while (cells[start] != 0) {
      start++;
    }
    // No probe sequence crosses an empty cell, so from there each entry can only move backwards.
    for (int i = 1; i < cells.length; i++) {
      int at = (start + i) & (cells.length - 1);
      long cell = cells[at];
      if (cell != 0) {
        long rank = cell >>> VALUE_BITS;
        int value = covers(rank) ? change.applyAsInt((int) cell & MAX_VALUE) : 0;
        cells[at] = 0;
        if (value == 0) {
          count--;
        } else {
          cells[find(rank)] = rank << VALUE_BITS | value;
        }
      }
    }
  }

  /** Empties the sample and widens it to every block again. */
  public void clear() {
    if (count > 0) {
      Arrays.fill(cells, 0);
    }
    count = 0;
    threshold = RANKS;
  }

  private void grow() {
    long[] old = cells;
    cells = new long[Math.min(old.length * 4, maxCells)];
    for (long cell : old) {
      if (cell != 0) {
        cells[find(cell >>> VALUE_BITS)] = cell;
      }
    }
  }

  private int find(long rank) {
    int mask = cells.length - 1;
    int at = (int) (((rank ^ (rank >>> 17)) * 0xD6E8FEB86659FD93L) >>> 40) & mask;
    while (cells[at] != 0 && cells[at] >>> VALUE_BITS != rank) {
      at = (at + 1) & mask;
    }
    return at;
  }
}
