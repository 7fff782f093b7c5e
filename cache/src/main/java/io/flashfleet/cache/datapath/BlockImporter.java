package io.flashfleet.cache.datapath;

import static io.flashfleet.cache.index.BlockKey.BLOCK_BYTES;
import static io.flashfleet.storage.BlockDevice.SECTOR_BYTES;

import io.flashfleet.cache.flash.BlockBatch;
import io.flashfleet.cache.index.SlotTable;
import io.flashfleet.cache.policy.Replacement;
import io.flashfleet.storage.Buffers;
import io.flashfleet.storage.Image;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.util.function.IntUnaryOperator;

/** Stores blocks that came from another host. Sectors that this host has cached are kept. */
public record BlockImporter(DiskState disk, OpenLayer top, Image image, DirectWriter direct) {
  /** {@code wanted} gives the mask of sectors to take from the block at an index. */
  public void adopt(
      long[] blocks, int count, MemorySegment data, boolean isDirty, IntUnaryOperator wanted)
      throws IOException {
    try (BlockBatch batch = disk.store.batch(count, Replacement.NOBODY)) {
      for (int done = 0; done < count; done += batch.count()) {
        batch.clear(Replacement.NOBODY);
        top.blocks.lock(blocks[done], blocks[done] + 1);
        batch.add(top.layer, blocks[done], 0);
        for (int i = done + 1; i < count && batch.count() < batch.capacity(); i++) {
          if (!top.blocks.tryLock(blocks[i], blocks[i] + 1)) {
            break;
          }
          batch.add(top.layer, blocks[i], 0);
        }
        try {
          merge(batch, done, data, isDirty, wanted);
          store(batch, isDirty);
        } finally {
          for (int i = 0; i < batch.count(); i++) {
            top.blocks.unlock(batch.block(i), batch.block(i) + 1);
          }
        }
      }
    }
  }

  /** Replaces a bad dirty block with a replica's copy. Returns false if it is still bad. */
  public boolean mend(long block, int sectors, MemorySegment copy) throws IOException {
    boolean isMended = storeIfChecksumMatches(block, copy);
    if (isMended || sectors == SlotTable.ALL_SECTORS) {
      return isMended;
    }
    // Since the partial copy was taken, a read may have filled the block's other sectors.
    MemorySegment whole = Buffers.aligned(BLOCK_BYTES);
    long offset = block * BLOCK_BYTES;
    image.read(offset, whole.asSlice(0, Math.min(BLOCK_BYTES, image.size() - offset)));
    copySectors(copy, 0, whole, 0, sectors);
    return storeIfChecksumMatches(block, whole);
  }

  private boolean storeIfChecksumMatches(long block, MemorySegment copy) throws IOException {
    try (BlockBatch batch = disk.store.batch(1, Replacement.NOBODY)) {
      batch.add(top.layer, block, 0);
      batch.buffer().copyFrom(copy);
      try (var _ = top.blocks.lock(block, block + 1)) {
        disk.store.reader().lookUp(batch);
        return !batch.isDirty(0) || (batch.isAsStored(0) && disk.store.writer().putDirty(batch));
      }
    }
  }

  /**
   * Adds the imported sectors to those on flash. Flash is read before {@code wanted} is asked, so a
   * sector that the guest wrote here is either in the batch, or was evicted earlier and is one that
   * {@code wanted} leaves out.
   */
  private void merge(
      BlockBatch batch, int first, MemorySegment data, boolean isDirty, IntUnaryOperator wanted)
      throws IOException {
    disk.store.reader().lookUp(batch);
    disk.readFlashWhole(batch);
    for (int i = 0; i < batch.count(); i++) {
      int offered = wanted.applyAsInt(first + i);
      int taken = offered & ~batch.sectors(i);
      copySectors(data, first + i, batch.buffer(), i, taken);
      batch.setWanted(i, offered);
      batch.select(i, taken != 0 || (isDirty && offered != 0 && !batch.isDirty(i)));
    }
    batch.addWantedSectors(0, batch.count());
  }

  private static void copySectors(MemorySegment from, long i, MemorySegment to, long j, int mask) {
    for (int left = mask; left != 0; ) {
      int first = Integer.numberOfTrailingZeros(left);
      int count = Integer.numberOfTrailingZeros(~(left >> first));
      long within = (long) first * SECTOR_BYTES;
      long bytes = (long) count * SECTOR_BYTES;
      MemorySegment.copy(from, i * BLOCK_BYTES + within, to, j * BLOCK_BYTES + within, bytes);
      left &= -1 << first + count;
    }
  }

  private void store(BlockBatch batch, boolean isDirty) throws IOException {
    if (!isDirty) {
      disk.store.writer().putClean(batch);
    } else if (!disk.store.writer().putDirty(batch)) {
      for (int from = 0, to; from < batch.count(); from = to) {
        to = from + 1;
        while (to < batch.count()
            && batch.isSelected(to) == batch.isSelected(from)
            && batch.block(to) == batch.block(to - 1) + 1) {
          to++;
        }
        if (batch.isSelected(from)) {
          direct.write(batch, from, to, () -> {});
        }
      }
    }
  }
}
