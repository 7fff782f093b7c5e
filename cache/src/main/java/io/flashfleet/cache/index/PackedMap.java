package io.flashfleet.cache.index;

import java.util.Arrays;

/**
 * A hash table whose key and value share one {@code long}. No value is 0: that stands for an absent
 * key. It allocates only to grow. Not thread-safe.
 */
public final class PackedMap {
  /** Gives a key its new value. */
  public interface Change {
    int apply(long key, int value);
  }

  private static final int FIRST_CELLS = 16;

  private final int valueBits;
  private final long valueMask;
  private long[] cells = new long[FIRST_CELLS];
  private int size;

  /** Values take up to 32 bits, and keys the rest. */
  public PackedMap(int valueBits) {
    this.valueBits = valueBits;
    this.valueMask = (1L << valueBits) - 1;
  }

  /** The most entries that fit in so much memory. */
  public static int entriesIn(long bytes) {
    long cells = Math.clamp(bytes / Long.BYTES, FIRST_CELLS, 1 << 28);
    return (int) Long.highestOneBit(cells) / 4 * 3;
  }

  public int size() {
    return size;
  }

  public int get(long key) {
    return (int) (cells[find(key)] & valueMask);
  }

  /** Sets a key's value, or with 0 removes it. */
  public void put(long key, int value) {
    int at = find(key);
    if (value == 0) {
      if (cells[at] != 0) {
        removeAt(at);
      }
      return;
    }
    size += cells[at] == 0 ? 1 : 0;
    cells[at] = key << valueBits | (value & valueMask);
    if (size > cells.length / 4 * 3) {
      long[] old = cells;
      cells = new long[2 * old.length];
      for (long cell : old) {
        if (cell != 0) {
          cells[find(cell >>> valueBits)] = cell;
        }
      }
    }
  }

  /** Changes every value in place, and removes the keys whose value becomes 0. */
  public void replaceAll(Change change) {
    int start = 0;
    while (cells[start] != 0) {
      start++;
    }
    // No probe sequence crosses an empty cell, so from there each entry can only move backwards.
    for (int i = 1; i < cells.length; i++) {
      int at = (start + i) & (cells.length - 1);
      long cell = cells[at];
      if (cell != 0) {
        long key = cell >>> valueBits;
        int value = change.apply(key, (int) (cell & valueMask));
        cells[at] = 0;
        if (value == 0) {
          size--;
        } else {
          cells[find(key)] = key << valueBits | (value & valueMask);
        }
      }
    }
  }

  /** Returns up to {@code limit} keys, as good as picked at random. */
  public long[] someKeys(int limit) {
    return Arrays.stream(cells)
        .filter(cell -> cell != 0)
        .limit(limit)
        .map(cell -> cell >>> valueBits)
        .toArray();
  }

  /** Empties the table, and gives back memory that it had little use for. */
  public void clear() {
    if (cells.length > FIRST_CELLS && size < cells.length / 4) {
      cells = new long[cells.length / 2];
    } else {
      Arrays.fill(cells, 0);
    }
    size = 0;
  }

  private void removeAt(int removed) {
    int mask = cells.length - 1;
    int hole = removed;
    for (int at = (hole + 1) & mask; cells[at] != 0; at = (at + 1) & mask) {
      if (((at - home(cells[at] >>> valueBits)) & mask) >= ((at - hole) & mask)) {
        cells[hole] = cells[at];
        hole = at;
      }
    }
    cells[hole] = 0;
    size--;
  }

  private int find(long key) {
    int at = home(key);
    while (cells[at] != 0 && cells[at] >>> valueBits != key) {
      at = (at + 1) & (cells.length - 1);
    }
    return at;
  }

  private int home(long key) {
    long mixed = key * 0xD6E8FEB86659FD93L;
    return (int) (((mixed ^ (mixed >>> 32)) * 0xD6E8FEB86659FD93L) >>> 34) & (cells.length - 1);
  }
}
