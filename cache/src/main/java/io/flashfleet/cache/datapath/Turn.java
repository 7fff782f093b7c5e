package io.flashfleet.cache.datapath;

import static io.flashfleet.cache.index.BlockKey.BLOCK_BYTES;

import io.flashfleet.cache.flash.BlockBatch;
import io.flashfleet.cache.index.BlockKey;

/**
 * A request's hold on its blocks, whose first and last it can share while it waits for the image.
 * In a misaligned partition each request of a stream begins in the block where the last one ends,
 * and without this they would go to the image one at a time.
 *
 * <p>While a turn is open, a later one of the same kind may pass it if their bytes do not overlap.
 * The block that they share then belongs to the later one, and the earlier must not store it. A
 * read never passes a write, since it may fetch and cache the whole block.
 *
 * <p>The {@link RangeLock} guards all that changes here.
 */
final class Turn {
  final long firstBlock;
  final long endBlock;
  boolean isOpen;

  private final long start;
  private final long end;
  private final boolean isWrite;
  private boolean hasYieldedFirst;
  private boolean hasYieldedLast;

  Turn(long start, long end, boolean isWrite) {
    this.start = start;
    this.end = end;
    this.isWrite = isWrite;
    firstBlock = start / BLOCK_BYTES;
    endBlock = BlockKey.endBlock(end);
  }

  boolean letsPass(Turn later) {
    return isOpen && isWrite == later.isWrite && (end <= later.start || later.end <= start);
  }

  void yieldTo(Turn later) {
    hasYieldedFirst |= later.covers(firstBlock);
    hasYieldedLast |= later.covers(endBlock - 1);
  }

  /** Unselects the blocks that a later turn has taken. This turn must have been closed. */
  void unselectYielded(BlockBatch batch) {
    if (hasYieldedFirst) {
      batch.select(0, false);
    }
    if (hasYieldedLast) {
      batch.select(batch.count() - 1, false);
    }
  }

  private boolean covers(long block) {
    return firstBlock <= block && block < endBlock;
  }
}
