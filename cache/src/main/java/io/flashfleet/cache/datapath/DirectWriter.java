package io.flashfleet.cache.datapath;

import static io.flashfleet.cache.index.BlockKey.BLOCK_BYTES;

import io.flashfleet.cache.flash.BlockBatch;
import io.flashfleet.cache.flash.Drops;
import io.flashfleet.cache.flash.Intents;
import io.flashfleet.cache.flash.Layer;
import io.flashfleet.cache.work.Chore;
import io.flashfleet.storage.Extent;
import io.flashfleet.storage.Image;
import java.io.IOException;
import java.util.List;

/**
 * Writes, zeroes or trims the image for the guest, and drops those blocks from flash. The caller
 * has locked the blocks.
 *
 * <p>An intent in the log makes recovery drop the clean blocks if a crash comes in between. Dirty
 * ones may be the only durable copy of a flushed write, so they go only after the image has been
 * flushed, and the cleaner is kept away meanwhile.
 */
record DirectWriter(
    DiskState disk, Layer layer, Image image, Backend backend, RangeLock imageLock) {
  private static final int PARALLEL_WRITES = 8;
  private static final int LISTED_BLOCKS = 256;

  /**
   * Writes a batch's blocks {@code from} up to {@code to}, which are consecutive: their wanted
   * sectors, and all the sectors of dirty ones.
   *
   * @param ifUncached runs before the image is written, if flash has none of those blocks
   */
  void write(BlockBatch batch, int from, int to, Runnable ifUncached) throws IOException {
    List<SectorRun> runs =
        SectorRun.of(
            batch,
            i -> i < from || i >= to ? 0 : batch.isDirty(i) ? batch.sectors(i) : batch.wanted(i));
    change(
        batch.block(from),
        batch.block(to - 1) + 1,
        ifUncached,
        () ->
            disk.scheduler.fanout.forEach(
                runs, PARALLEL_WRITES, run -> backend.writeForGuest(run.offset(), run.data())));
  }

  void zero(long firstBlock, long endBlock, boolean mayTrim) throws IOException {
    change(firstBlock, endBlock, () -> {}, () -> zeroImage(firstBlock, endBlock, mayTrim));
  }

  /**
   * An image may ignore a trim, and then what lies under a dirty block would show again. Those
   * blocks are zeroed, and no others, since zeroing allocates where the storage cannot make holes.
   */
  void trim(long firstBlock, long endBlock) throws IOException {
    change(
        firstBlock,
        endBlock,
        () -> {},
        () -> {
          long length = (endBlock - firstBlock) * BLOCK_BYTES;
          backend.changeForGuest(() -> image.trim(firstBlock * BLOCK_BYTES, length));
          zeroUnderDirty(firstBlock, endBlock);
        });
  }

  private void zeroUnderDirty(long firstBlock, long endBlock) throws IOException {
    long[] blocks = new long[LISTED_BLOCKS];
    int[] sectors = new int[LISTED_BLOCKS];
    long next = firstBlock;
    for (int count;
        (count = disk.store.dirtyBlocks().list(layer, next, endBlock, blocks, sectors)) > 0; ) {
      for (int i = 0; i < count; ) {
        long start = blocks[i];
        for (next = start; i < count && blocks[i] == next; i++) {
          next++;
        }
        if (!readsAsZeroes(start, next)) {
          zeroImage(start, next, true);
        }
      }
    }
  }

  private boolean readsAsZeroes(long firstBlock, long endBlock) throws IOException {
    long length = (endBlock - firstBlock) * BLOCK_BYTES;
    Extent first = image.blockStatus(firstBlock * BLOCK_BYTES, length).getFirst();
    return first.isZero() && first.length() == length;
  }

  private void zeroImage(long firstBlock, long endBlock, boolean mayTrim) throws IOException {
    long length = (endBlock - firstBlock) * BLOCK_BYTES;
    backend.changeForGuest(() -> image.writeZeroes(firstBlock * BLOCK_BYTES, length, mayTrim));
  }

  private void change(long first, long end, Runnable ifUncached, Chore.Piece change)
      throws IOException {
    boolean isAnyCached = disk.store.drops().isAnyCached(layer, first, end);
    List<Intents.Intent> intents = disk.store.intents().begin(layer, first, end, isAnyCached);
    try {
      if (!isAnyCached) {
        ifUncached.run();
      }
      if (isAnyCached && hasDirty(first, end)) {
        replaceDirty(first, end, change);
      } else {
        change.run();
      }
    } finally {
      disk.stagedReads(layer).drop(first, end);
      if (isAnyCached) {
        disk.store.drops().dropRange(layer, first, end, Drops.Which.CLEAN);
      }
      disk.store.intents().end(intents, disk.nowNs());
    }
    disk.store.layers().publish(layer);
  }

  private void replaceDirty(long first, long end, Chore.Piece change) throws IOException {
    try (var _ = imageLock.lock(first, end)) {
      disk.store.dirtyBlocks().cancelCleaning(layer, first, end);
      long failures = backend.failures();
      change.run();
      backend.flushSince(failures);
      disk.store.drops().dropRange(layer, first, end, Drops.Which.ALL);
    }
  }

  private boolean hasDirty(long first, long end) {
    return disk.store.dirtyBlocks().list(layer, first, end, new long[1], new int[1]) > 0;
  }
}
