package io.flashfleet.cache.journal;

import static io.flashfleet.cache.index.BlockKey.BLOCK_BYTES;

import io.flashfleet.cache.index.BlockKey;
import java.util.Arrays;
import java.util.Comparator;
import java.util.List;

/** Ranges of a disk's blocks, in order and apart. Immutable. */
public final class BlockRanges {
  /** No block. */
  public static final BlockRanges EMPTY = new BlockRanges(new long[0], new long[0]);

  private final long[] starts;
  private final long[] ends;

  private BlockRanges(long[] starts, long[] ends) {
    this.starts = starts;
    this.ends = ends;
  }

  /** The blocks that lie wholly within the pieces. */
  static BlockRanges of(List<Volume.Piece> pieces) {
    long[] starts = new long[pieces.size()];
    long[] ends = new long[pieces.size()];
    int count = 0;
    for (Volume.Piece piece :
        pieces.stream().sorted(Comparator.comparingLong(Volume.Piece::diskOffset)).toList()) {
      long start = BlockKey.endBlock(piece.diskOffset());
      long end = (piece.diskOffset() + piece.length()) / BLOCK_BYTES;
      if (count > 0 && start <= ends[count - 1]) {
        ends[count - 1] = Math.max(ends[count - 1], end);
      } else if (start < end) {
        starts[count] = start;
        ends[count++] = end;
      }
    }
    return new BlockRanges(Arrays.copyOf(starts, count), Arrays.copyOf(ends, count));
  }

  public boolean isEmpty() {
    return starts.length == 0;
  }

  /** The first block from this one on that is outside the ranges. */
  public long nextOutside(long block) {
    int i = Volume.floor(starts, block);
    return i < 0 ? block : Math.max(block, ends[i]);
  }

  /** Where the first range after a block starts, or {@link Long#MAX_VALUE}. */
  public long nextStart(long block) {
    int i = Volume.floor(starts, block) + 1;
    return i < starts.length ? starts[i] : Long.MAX_VALUE;
  }

  /** How many of some bytes lie in the ranges. */
  public long overlap(long offset, long length) {
    long bytes = 0;
    for (int i = Math.max(0, Volume.floor(starts, offset / BLOCK_BYTES));
        i < starts.length && starts[i] * BLOCK_BYTES < offset + length;
        i++) {
      long from = Math.max(offset, starts[i] * BLOCK_BYTES);
      bytes += Math.max(0, Math.min(offset + length, ends[i] * BLOCK_BYTES) - from);
    }
    return bytes;
  }
}
