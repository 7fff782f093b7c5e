package io.flashfleet.cache.journal;

import java.util.ArrayList;
import java.util.Arrays;
import java.util.Comparator;
import java.util.List;

/** Bytes that lie on a disk in pieces: a partition, a logical volume, or a journal within one. */
final class Volume {
  /** The offset of a byte that the volume does not have. */
  static final long NONE = -1;

  private static final int MAX_PIECES = 2048;

  /** {@code length} bytes from {@code start} of the volume, which lie at {@code diskOffset}. */
  record Piece(long start, long diskOffset, long length) {}

  private final List<Piece> pieces;
  private final Piece[] byDiskOffset;
  private final long[] starts;
  private final long[] diskOffsets;

  private Volume(List<Piece> pieces) {
    this.pieces = List.copyOf(pieces);
    byDiskOffset = pieces.toArray(Piece[]::new);
    Arrays.sort(byDiskOffset, Comparator.comparingLong(Piece::diskOffset));
    starts = pieces.stream().mapToLong(Piece::start).toArray();
    diskOffsets = Arrays.stream(byDiskOffset).mapToLong(Piece::diskOffset).toArray();
  }

  static Volume wholeDisk(long size) {
    return new Volume(List.of(new Piece(0, 0, size)));
  }

  /** Multiplies numbers from a guest. An overflow gives {@link #NONE}, which lies in no volume. */
  static long bytes(long count, long unitBytes) {
    return count < 0 || unitBytes <= 0 || count > (1L << 60) / unitBytes ? NONE : count * unitBytes;
  }

  List<Piece> pieces() {
    return pieces;
  }

  long size() {
    return pieces.isEmpty() ? 0 : pieces.getLast().start + pieces.getLast().length;
  }

  /** The part of a range that this volume has. */
  Volume slice(long start, long length) {
    Builder slice = new Builder(this);
    slice.add(0, start, length);
    return slice.build();
  }

  /** Where a byte of the volume lies on the disk, or {@link #NONE}. */
  long toDisk(long offset) {
    int i = floor(starts, offset);
    return i >= 0 && offset - starts[i] < pieces.get(i).length
        ? pieces.get(i).diskOffset + offset - starts[i]
        : NONE;
  }

  /** Where a byte of the disk lies in the volume, or {@link #NONE}. */
  long fromDisk(long diskOffset) {
    int i = floor(diskOffsets, diskOffset);
    return i >= 0 && diskOffset - diskOffsets[i] < byDiskOffset[i].length
        ? byDiskOffset[i].start + diskOffset - diskOffsets[i]
        : NONE;
  }

  /** The index of the last value that is not above a key, or -1. */
  static int floor(long[] sorted, long key) {
    int found = Arrays.binarySearch(sorted, key);
    return found >= 0 ? found : -found - 2;
  }

  /** Puts a volume together from ranges of another, in order. What makes no sense is left out. */
  static final class Builder {
    private final Volume parent;
    private final List<Piece> pieces = new ArrayList<>();
    private long end;

    Builder(Volume parent) {
      this.parent = parent;
    }

    void add(long start, long parentOffset, long length) {
      if (start < end || parentOffset < 0 || length <= 0) {
        return;
      }
      end = start + length;
      int first = Math.max(0, floor(parent.starts, parentOffset));
      for (Piece piece : parent.pieces.subList(first, parent.pieces.size())) {
        long from = Math.max(parentOffset, piece.start);
        long to = Math.min(parentOffset + length, piece.start + piece.length);
        // Stop early, or each of a million extents could walk every piece of its parent.
        if (from >= parentOffset + length || pieces.size() == MAX_PIECES) {
          break;
        }
        if (from < to) {
          append(start + from - parentOffset, piece.diskOffset + from - piece.start, to - from);
        }
      }
    }

    Volume build() {
      return new Volume(pieces);
    }

    private void append(long start, long diskOffset, long length) {
      Piece last = pieces.isEmpty() ? null : pieces.getLast();
      if (last != null
          && last.start + last.length == start
          && last.diskOffset + last.length == diskOffset) {
        pieces.set(pieces.size() - 1, new Piece(last.start, last.diskOffset, last.length + length));
      } else {
        pieces.add(new Piece(start, diskOffset, length));
      }
    }
  }
}
