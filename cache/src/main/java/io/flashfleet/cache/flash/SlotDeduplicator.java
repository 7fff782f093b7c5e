package io.flashfleet.cache.flash;

import static io.flashfleet.cache.index.BlockKey.BLOCK_BYTES;

import io.flashfleet.cache.index.ClusterMap;
import io.flashfleet.cache.index.SlotTable;
import java.lang.foreign.MemorySegment;

/**
 * JCache's logical caching: a block takes the slot of a duplicate that holds the same bytes. Slots
 * are never written in place, so afterwards each block is overwritten, evicted and recovered by
 * itself, and its record in the log is like any other.
 *
 * <p>The slot is retained before it is read. The duplicate may then go at any moment, and the slot
 * still cannot be reused between the comparison and the mapping.
 */
final class SlotDeduplicator {
  private final Flash flash;
  private final Index index;
  private final BatchPool batches;
  private final long maxSharedSlots;

  SlotDeduplicator(Flash flash, Index index, BatchPool batches) {
    this.flash = flash;
    this.index = index;
    this.batches = batches;
    maxSharedSlots = index.layout.maxBlocks() - index.layout.slotCount();
  }

  /**
   * Gives each selected block that equals its duplicate that slot as its new one, and counts them.
   * The caller must map those blocks or {@link #release} them.
   */
  int retainEqual(BlockBatch batch) {
    int count = retainLikely(batch);
    if (count == 0) {
      return 0;
    }
    try (BlockBatch copies = batches.take(batch.count)) {
      for (int from = 0; from < batch.count; from += copies.capacity()) {
        int to = Math.min(batch.count, from + copies.capacity());
        boolean isRead = tryRead(batch, from, to, copies);
        for (int i = from; i < to; i++) {
          if (batch.sharing[i] && !(isRead && areEqual(batch, i, copies, i - from))) {
            release(batch, i, i + 1);
            count--;
          }
        }
      }
    }
    return count;
  }

  void release(BlockBatch batch, int from, int to) {
    synchronized (index) {
      for (int i = from; i < to; i++) {
        if (batch.sharing[i]) {
          batch.sharing[i] = false;
          index.slots.release(batch.newSlots[i]);
        }
      }
    }
  }

  private int retainLikely(BlockBatch batch) {
    int count = 0;
    synchronized (index) {
      SlotTable slots = index.slots;
      for (int i = 0; i < batch.count && slots.sharedCount() < maxSharedSlots; i++) {
        int slot =
            batch.selected[i] && batch.hasDuplicate(i)
                ? index.slot(batch.duplicates[i])
                : ClusterMap.NONE;
        if (slot != ClusterMap.NONE
            && !slots.isShared(slot)
            && slots.crc(slot) == batch.crcs[i]
            && slots.sectors(slot) == batch.sectors[i]) {
          slots.retain(slot);
          batch.newSlots[i] = slot;
          batch.sharing[i] = true;
          count++;
        }
      }
    }
    return count;
  }

  /** Reads the duplicates' slots. A failure only means that the blocks get slots of their own. */
  private boolean tryRead(BlockBatch batch, int from, int to, BlockBatch copies) {
    copies.io.clear();
    for (int i = from; i < to; i++) {
      if (batch.sharing[i]) {
        long offset = index.offsetOf(batch.newSlots[i]);
        copies.io.addMerging(false, offset, (i - from) * BLOCK_BYTES, BLOCK_BYTES);
      }
    }
    return flash.tryReadSlots(copies.io);
  }

  private static boolean areEqual(BlockBatch batch, long i, BlockBatch copies, long j) {
    long at = i * BLOCK_BYTES;
    long copyAt = j * BLOCK_BYTES;
    return MemorySegment.mismatch(
            batch.buffer(), at, at + BLOCK_BYTES, copies.buffer(), copyAt, copyAt + BLOCK_BYTES)
        < 0;
  }
}
