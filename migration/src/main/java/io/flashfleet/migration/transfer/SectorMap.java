package io.flashfleet.migration.transfer;

import static io.flashfleet.storage.BlockDevice.SECTOR_BYTES;

import io.flashfleet.storage.StorageException;
import io.flashfleet.v1.SectorRuns;
import java.util.Arrays;

/**
 * A set of sectors that can only shrink. It is built while a guest waits for a handover, so it has
 * the cheapest form: a sorted array of {@code block << 8 | mask}. It is not thread-safe.
 */
public final class SectorMap {
  public static final int BLOCK_BYTES = 4096;
  public static final int WHOLE_BLOCK = Runs.WHOLE_BLOCK;

  private final long[] entries;
  private long sectors;

  private SectorMap(long[] entries) {
    this.entries = entries;
    for (long entry : entries) {
      sectors += Long.bitCount(entry & WHOLE_BLOCK);
    }
  }

  /** Collects blocks in any order. A block that is added twice gets the sectors of both masks. */
  public static final class Builder {
    private long[] entries = new long[16];
    private int count;
    private boolean ascending = true;

    public void add(long block, int mask) {
      if (count == entries.length) {
        entries = Arrays.copyOf(entries, count * 2);
      }
      if (mask != 0) {
        ascending &= count == 0 || entries[count - 1] < block << 8;
        entries[count++] = block << 8 | mask;
      }
    }

    public SectorMap build() {
      if (!ascending) {
        Arrays.sort(entries, 0, count);
        mergeRepeats();
      }
      return new SectorMap(Arrays.copyOf(entries, count));
    }

    private void mergeRepeats() {
      int kept = 0;
      for (int i = 0; i < count; i++) {
        if (kept > 0 && entries[kept - 1] >>> 8 == entries[i] >>> 8) {
          entries[kept - 1] |= entries[i];
        } else {
          entries[kept++] = entries[i];
        }
      }
      count = kept;
    }
  }

  public static SectorMap empty() {
    return new SectorMap(new long[0]);
  }

  public static SectorMap ofBlocks(long[] blocks) {
    Builder builder = new Builder();
    for (long block : blocks) {
      builder.add(block, WHOLE_BLOCK);
    }
    return builder.build();
  }

  /** Decodes a map, which must lie within a disk of the given size. */
  public static SectorMap decode(SectorRuns runs, long diskBytes) throws StorageException {
    return new SectorMap(Runs.decode(runs, Math.ceilDiv(diskBytes, BLOCK_BYTES)));
  }

  public SectorRuns encode() {
    return encode(0);
  }

  /** Encodes the sectors that the map's blocks lack, whether from the start or by removal. */
  SectorRuns encodeMissing() {
    return encode(WHOLE_BLOCK);
  }

  private SectorRuns encode(int flippedSectors) {
    Runs.Encoder runs = new Runs.Encoder();
    for (int i = 0; i < entries.length; i++) {
      runs.add(blockAt(i), maskAt(i) ^ flippedSectors);
    }
    return runs.finish();
  }

  public long bytes() {
    return sectors * SECTOR_BYTES;
  }

  /** The blocks that have any sector in the set, in ascending order. */
  public long[] blocks() {
    return blocksFrom(0, entries.length);
  }

  /** Like {@link #blocks}, but at most {@code limit} of them, and none before {@code first}. */
  long[] blocksFrom(long first, int limit) {
    long[] blocks = new long[limit];
    int count = 0;
    for (int i = indexOf(first); i < entries.length && count < limit; i++) {
      if (maskAt(i) != 0) {
        blocks[count++] = blockAt(i);
      }
    }
    return Arrays.copyOf(blocks, count);
  }

  int mask(long block) {
    int i = indexOf(block);
    return i < entries.length && blockAt(i) == block ? maskAt(i) : 0;
  }

  /** Copies the part of the set that lies in a range of bytes. */
  SectorMap slice(long offset, long length) {
    Builder slice = new Builder();
    for (int i = indexOf(offset / BLOCK_BYTES); startsBefore(i, offset + length); i++) {
      slice.add(blockAt(i), maskAt(i) & maskWithin(blockAt(i), offset, length));
    }
    return slice.build();
  }

  /** Measures the run at {@code offset} that is all in the set (positive) or all out (negative). */
  long runAt(long offset, long length) {
    long end = offset;
    for (int i = indexOf(offset / BLOCK_BYTES); startsBefore(i, offset + length); i++) {
      for (int mask = maskAt(i) & maskWithin(blockAt(i), offset, length);
          mask != 0;
          mask &= mask - 1) {
        long sector =
            blockAt(i) * BLOCK_BYTES + (long) Integer.numberOfTrailingZeros(mask) * SECTOR_BYTES;
        if (sector != end) {
          return end > offset ? end - offset : offset - sector;
        }
        end += SECTOR_BYTES;
      }
    }
    return end > offset ? end - offset : -length;
  }

  void remove(long offset, long length) {
    for (int i = indexOf(offset / BLOCK_BYTES); startsBefore(i, offset + length); i++) {
      removeAt(i, maskWithin(blockAt(i), offset, length));
    }
  }

  /** Returns a new map, of the sectors that are in this one and not in the other. */
  public SectorMap minus(SectorMap other) {
    SectorMap rest = new SectorMap(entries.clone());
    for (int i = 0, j = 0; i < entries.length; i++) {
      while (j < other.entries.length && other.blockAt(j) < blockAt(i)) {
        j++;
      }
      if (j < other.entries.length && other.blockAt(j) == blockAt(i)) {
        rest.removeAt(i, other.maskAt(j));
      }
    }
    return rest;
  }

  private void removeAt(int i, int mask) {
    sectors -= Integer.bitCount(maskAt(i) & mask);
    entries[i] &= ~(long) mask;
  }

  private static int maskWithin(long block, long offset, long length) {
    long start = block * BLOCK_BYTES;
    int first = Math.clamp(offset - start, 0, BLOCK_BYTES) / SECTOR_BYTES;
    int end = Math.clamp(offset + length - start, 0, BLOCK_BYTES) / SECTOR_BYTES;
    return (1 << end) - (1 << first);
  }

  private int indexOf(long block) {
    int found = Arrays.binarySearch(entries, block << 8);
    return found >= 0 ? found : -found - 1;
  }

  private boolean startsBefore(int i, long end) {
    return i < entries.length && blockAt(i) * BLOCK_BYTES < end;
  }

  private long blockAt(int i) {
    return entries[i] >>> 8;
  }

  private int maskAt(int i) {
    return (int) entries[i] & WHOLE_BLOCK;
  }
}
