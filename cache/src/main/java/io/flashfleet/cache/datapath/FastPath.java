package io.flashfleet.cache.datapath;

import static io.flashfleet.cache.index.BlockKey.BLOCK_BYTES;
import static io.flashfleet.storage.BlockDevice.SECTOR_BYTES;

import io.flashfleet.cache.flash.BlockBatch;
import io.flashfleet.cache.index.BlockKey;
import io.flashfleet.storage.IoBatch;
import java.io.IOException;
import java.lang.foreign.MemorySegment;

/**
 * Serves, on the caller's thread and in one trip to flash, those requests of a batch that need no
 * image: hits and write-back writes. It never waits for a block lock, and a hit allocates nothing.
 *
 * <p>It serves them in groups of up to 64: the bits of a {@code long}, counted from a first
 * request. A group's writes go to {@link Writer}, like a write that comes alone.
 */
record FastPath(DiskState disk, LayerReader top, RangeLock blocks, Writer writer) {
  /** Larger requests are left to pool threads, where running in parallel repays the hand-off. */
  private static final int MAX_REQUEST_BLOCKS = 65;

  void serve(IoBatch requests) throws IOException {
    long total = 0;
    for (int r = 0; r < requests.count(); r++) {
      // Detect sequential streams here, where requests are still in the order that they were sent.
      disk.policy.classify(requests.offset(r), requests.length(r), requests.isWrite(r));
      total += blocksOf(requests, r);
    }
    try (BlockBatch batch = disk.store.batch(total, top.layer.id())) {
      for (int r = 0; r < requests.count(); ) {
        r = serveGroup(requests, r, false, batch);
      }
      for (int r = 0; r < requests.count() && disk.writesBack(); ) {
        r = serveGroup(requests, r, true, batch);
      }
    }
  }

  /** Serves a group of reads or of writes, and returns the first request of the next group. */
  private int serveGroup(IoBatch requests, int first, boolean isWrite, BlockBatch batch)
      throws IOException {
    // A clone's read locks too, or a write could move a block from the base to the top layer
    // between the lookup on flash and the question of which image holds the block.
    boolean locks = isWrite || top.below != null;
    batch.clear(top.layer.id());
    long group = 0;
    int r = first;
    for (; r < requests.count() && r - first < Long.SIZE; r++) {
      if (requests.isWrite(r) == isWrite && isEligible(requests, r, batch)) {
        if (batch.count() + blocksOf(requests, r) > batch.capacity()) {
          break;
        }
        if (!locks || blocks.tryLock(firstBlock(requests, r), endBlock(requests, r))) {
          batch.addRange(top.layer, requests.offset(r), requests.length(r));
          group |= 1L << r - first;
        }
      }
    }
    try {
      if (group != 0 && isWrite) {
        writer.tryWrite(requests, first, group, batch);
      } else if (group != 0) {
        read(requests, first, group, batch);
      }
    } finally {
      for (long left = locks ? group : 0; left != 0; left &= left - 1) {
        int locked = first + Long.numberOfTrailingZeros(left);
        blocks.unlock(firstBlock(requests, locked), endBlock(requests, locked));
      }
    }
    return r;
  }

  private void read(IoBatch requests, int first, long group, BlockBatch batch) throws IOException {
    lookUpThroughChain(batch);
    int from = 0;
    for (long left = group; left != 0; left &= left - 1) {
      int to = from + blocksOf(requests, first + Long.numberOfTrailingZeros(left));
      batch.select(from, to, batch.isComplete(from, to));
      from = to;
    }
    disk.readFlash(batch);
    from = 0;
    for (long left = group; left != 0; left &= left - 1) {
      int r = first + Long.numberOfTrailingZeros(left);
      int to = from + blocksOf(requests, r);
      if (batch.isSelected(from) && batch.isComplete(from, to)) {
        long position = BlockBatch.position(from, requests.offset(r));
        MemorySegment.copy(
            batch.buffer(), position, requests.buffer(), requests.position(r), requests.length(r));
        disk.readHitBytes.add(requests.length(r));
        disk.policy.served(requests.offset(r), requests.length(r), false);
        requests.markDone(r);
      }
      from = to;
    }
  }

  private void lookUpThroughChain(BlockBatch batch) throws IOException {
    disk.store.reader().lookUp(batch);
    for (LayerReader upper = top; upper.below != null; upper = upper.below) {
      for (int i = 0; i < batch.count(); i++) {
        long offset = batch.block(i) * BLOCK_BYTES;
        long length = Math.min(BLOCK_BYTES, upper.image.size() - offset);
        batch.select(
            i,
            batch.isSelected(i)
                && !batch.isCached(i)
                && length == BLOCK_BYTES
                && upper.image.heldRunIfKnown(offset, length) == -length);
        if (batch.isSelected(i)) {
          batch.moveTo(i, upper.below.layer);
        }
      }
      disk.store.reader().lookUp(batch);
    }
  }

  private boolean isEligible(IoBatch requests, int r, BlockBatch batch) {
    long offset = requests.offset(r);
    int length = requests.length(r);
    return !requests.isDone(r)
        && offset >= 0
        && length > 0
        && offset <= top.image.size() - length
        && (offset | length) % SECTOR_BYTES == 0
        && blocksOf(requests, r) <= Math.min(MAX_REQUEST_BLOCKS, batch.capacity())
        && !(requests.isWrite(r) && top.image.isReadOnly());
  }

  private static int blocksOf(IoBatch requests, int r) {
    return (int) (endBlock(requests, r) - firstBlock(requests, r));
  }

  private static long firstBlock(IoBatch requests, int r) {
    return requests.offset(r) / BLOCK_BYTES;
  }

  private static long endBlock(IoBatch requests, int r) {
    return BlockKey.endBlock(requests.offset(r) + requests.length(r));
  }
}
