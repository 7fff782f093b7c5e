package io.flashfleet.cache.flash;

import static io.flashfleet.cache.index.BlockKey.BLOCK_BYTES;

import io.flashfleet.cache.policy.Replacement;
import java.io.IOException;
import java.util.concurrent.atomic.AtomicInteger;

/**
 * Stores blocks. Data goes to a free slot first and is mapped only afterwards, so no crash and no
 * neighbour's flush can expose a slot before its content. The caller keeps other writers of the
 * same blocks away.
 */
public final class SlotWriter {
  /** At most this share of slots is dirty. The rest serve reads, and overwrites of dirty data. */
  private static final double MAX_DIRTY_SHARE = 0.9;

  private final Flash flash;
  private final Index index;
  private final LogWriter logWriter;
  private final Evictor evictor;
  private final SlotDeduplicator deduplicator;
  private final long maxDirtyBlocks;
  private final AtomicInteger cleanWriters = new AtomicInteger();

  SlotWriter(Flash flash, Index index, LogWriter logWriter, Evictor evictor, BatchPool batches) {
    this.flash = flash;
    this.index = index;
    this.logWriter = logWriter;
    this.evictor = evictor;
    deduplicator = new SlotDeduplicator(flash, index, batches);
    maxDirtyBlocks = (long) (index.layout.slotCount() * MAX_DIRTY_SHARE);
  }

  /**
   * Stores the selected blocks as data that the image lacks. Once this returns true they outlive
   * the process. If it returns false there was no room, and nothing has changed.
   */
  public boolean putDirty(BlockBatch batch) throws IOException {
    int newlyDirty = 0;
    for (int i = 0; i < batch.count; i++) {
      newlyDirty += batch.selected[i] && !batch.dirty[i] ? 1 : 0;
    }
    if ((newlyDirty > 0 && index.dirtyBlocks + newlyDirty > maxDirtyBlocks) || !put(batch, true)) {
      return false;
    }
    logWriter.publish(logWriter.lastLsn());
    return true;
  }

  /** Stores the selected blocks, if there is room. A block that is dirty stays so. */
  public boolean putClean(BlockBatch batch) throws IOException {
    boolean isStored;
    boolean isLast;
    cleanWriters.incrementAndGet();
    try {
      isStored = put(batch, false);
    } finally {
      isLast = cleanWriters.decrementAndGet() == 0;
    }
    // A log write blocks direct I/O to a flash file, so the last writer publishes for all.
    if (isLast) {
      logWriter.publish(logWriter.lastLsn());
    }
    return isStored;
  }

  private boolean put(BlockBatch batch, boolean isDirty) throws IOException {
    int blocks = 0;
    for (int i = 0; i < batch.count; i++) {
      if (batch.selected[i]) {
        batch.zeroAbsentSectors(i);
        batch.crcs[i] = batch.checksum(i);
        blocks++;
      }
    }
    if (blocks == 0) {
      return true;
    }
    int written = batch.hasDuplicates ? blocks - deduplicator.retainEqual(batch) : blocks;
    if (written > 0) {
      if (!allocate(batch, written)) {
        deduplicator.release(batch, 0, batch.count);
        return false;
      }
      flash.writeSlots(batch.io);
    }
    logWriter.change(blocks, () -> map(batch, isDirty));
    return true;
  }

  private boolean allocate(BlockBatch batch, int blocks) throws IOException {
    batch.io.clear();
    do {
      synchronized (index) {
        if (index.slots.freeCount() >= blocks) {
          for (int i = 0; i < batch.count; i++) {
            if (batch.selected[i] && !batch.sharing[i]) {
              batch.newSlots[i] = index.slots.allocate();
              long offset = index.offsetOf(batch.newSlots[i]);
              batch.io.addMerging(true, offset, i * BLOCK_BYTES, BLOCK_BYTES);
            }
          }
          evictor.noteAllocation();
          return true;
        }
      }
    } while (evictor.free(blocks));
    return false;
  }

  private void map(BlockBatch batch, boolean isDirty) {
    synchronized (index) {
      for (int i = 0; i < batch.count; i++) {
        if (batch.selected[i]) {
          long key = batch.keys[i];
          boolean staysDirty = isDirty || index.isDirty(index.clusters.find(key), key);
          index.slots.describe(batch.newSlots[i], batch.crcs[i], batch.sectors[i]);
          int entry = index.put(batch.layers[i], key, batch.newSlots[i], staysDirty, batch.user);
          if (batch.isCached(i) && batch.user != Replacement.NOBODY) {
            index.replacement.used(entry, key, batch.user);
          }
          if (batch.sharing[i]) {
            batch.sharing[i] = false;
            batch.sharedBlocks++;
          } else {
            index.layers.getOrDefault(batch.user, batch.layers[i]).writtenBytes += BLOCK_BYTES;
          }
        }
      }
    }
  }
}
