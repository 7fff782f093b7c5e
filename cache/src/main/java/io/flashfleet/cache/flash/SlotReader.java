package io.flashfleet.cache.flash;

import static io.flashfleet.cache.index.BlockKey.BLOCK_BYTES;
import static io.flashfleet.cache.index.ClusterMap.NONE;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import io.flashfleet.cache.index.BlockKey;
import io.flashfleet.cache.policy.Replacement;
import java.io.IOException;
import java.util.function.LongConsumer;

/**
 * Finds blocks and reads them. A reader pins nothing, so a slot may be reused under it: it checks
 * the CRC, and asks the index again if any slot was freed meanwhile.
 */
public final class SlotReader {

  private static final int ENTRIES_SEARCHED_AT_ONCE = 1 << 16;

  private final Flash flash;
  private final Index index;
  private final LogWriter logWriter;

  SlotReader(Flash flash, Index index, LogWriter logWriter) {
    this.flash = flash;
    this.index = index;
    this.logWriter = logWriter;
  }

  /** Fills in, from the index, the slot, sectors and dirtiness of each selected block. */
  public void lookUp(BlockBatch batch) throws FlashFailedException {
    synchronized (index) {
      flash.checkUsable();
      for (int i = 0; i < batch.count; i++) {
        if (batch.selected[i]) {
          lookUp(batch, i, batch.user);
        }
      }
      batch.reusesAtLookup = Math.min(batch.reusesAtLookup, logWriter.reuses());
    }
  }

  /**
   * Reads the selected blocks that the lookup found. One that has changed since is read as it is
   * now, and one that has gone, or is bad, has no sectors.
   */
  public void read(BlockBatch batch) throws IOException {
    batch.io.clear();
    for (int i = 0; i < batch.count; i++) {
      if (batch.selected[i] && batch.isCached(i)) {
        batch.io.addMerging(false, index.offsetOf(batch.slots[i]), i * BLOCK_BYTES, BLOCK_BYTES);
      }
    }
    if (batch.io.count() == 0) {
      return;
    }
    boolean isRead = flash.tryReadSlots(batch.io);
    boolean isUndisturbed = logWriter.reuses() == batch.reusesAtLookup;
    for (int i = 0; i < batch.count; i++) {
      if (batch.selected[i] && batch.isCached(i)) {
        boolean isGood = isRead && batch.checksum(i) == batch.crcs[i];
        if (!isGood || (!isUndisturbed && !isStillMapped(batch, i))) {
          readAgain(batch, i);
        }
      }
    }
  }

  /**
   * Lists about {@code limit} of a layer's blocks, from an entry of the index on. Returns the entry
   * to go on from, or a negative number at the end.
   */
  public int listCached(Layer layer, int firstEntry, int limit, LongConsumer blocks) {
    int entry = firstEntry;
    for (int listed = 0; listed < limit && entry - firstEntry < ENTRIES_SEARCHED_AT_ONCE; entry++) {
      synchronized (index) {
        if (entry >= index.clusters.entryLimit()) {
          return NONE;
        }
        long cluster = index.clusters.key(entry);
        int left = BlockKey.layer(cluster) == layer.id() ? index.clusters.present(entry) : 0;
        for (; left != 0; left &= left - 1, listed++) {
          blocks.accept(BlockKey.block(cluster + Integer.numberOfTrailingZeros(left)));
        }
      }
    }
    return entry;
  }

  @GuardedBy("index")
  private void lookUp(BlockBatch batch, int i, int user) {
    long key = batch.keys[i];
    int entry = index.clusters.find(key);
    int slot = index.clusters.slot(entry, key);
    if (slot == NONE) {
      batch.forget(i);
      return;
    }
    batch.slots[i] = slot;
    batch.bad[i] = false;
    batch.crcs[i] = index.slots.crc(slot);
    batch.sectors[i] = index.slots.sectors(slot);
    batch.dirty[i] = index.isDirty(entry, key);
    if (user != Replacement.NOBODY) {
      index.replacement.used(entry, key, user);
    }
  }

  private boolean isStillMapped(BlockBatch batch, int i) {
    synchronized (index) {
      int slot = batch.slots[i];
      return index.slot(batch.keys[i]) == slot && index.slots.crc(slot) == batch.crcs[i];
    }
  }

  private void readAgain(BlockBatch batch, int i) throws IOException {
    while (true) {
      long reuses;
      synchronized (index) {
        flash.checkUsable();
        lookUp(batch, i, Replacement.NOBODY);
        reuses = logWriter.reuses();
      }
      if (!batch.isCached(i)) {
        return;
      }
      batch.io.clear();
      batch.io.add(false, index.offsetOf(batch.slots[i]), i * BLOCK_BYTES, BLOCK_BYTES);
      boolean isGood = flash.tryReadSlots(batch.io) && batch.checksum(i) == batch.crcs[i];
      if (isGood ? isStillMapped(batch, i) : markBad(batch, i, reuses)) {
        return;
      }
    }
  }

  /**
   * Marks a block that failed its checksum as bad, and drops it if it is clean. Returns false, with
   * nothing done, if its slot may just have been reused during the read.
   */
  private boolean markBad(BlockBatch batch, int i, long reuses) throws IOException {
    logWriter.change(
        1,
        () -> {
          synchronized (index) {
            if (logWriter.reuses() == reuses && isStillMapped(batch, i)) {
              int entry = index.clusters.find(batch.keys[i]);
              batch.dirty[i] = index.isDirty(entry, batch.keys[i]);
              if (!batch.dirty[i]) {
                index.drop(batch.layers[i], entry, batch.keys[i]);
                batch.forget(i);
              }
              batch.sectors[i] = 0;
              batch.bad[i] = true;
            }
          }
        });
    return batch.bad[i];
  }
}
