package io.flashfleet.cache.disk;

import static io.flashfleet.cache.index.BlockKey.BLOCK_BYTES;

import io.flashfleet.cache.BlockTransfer;
import io.flashfleet.cache.flash.BlockBatch;
import io.flashfleet.cache.flash.Drops;
import io.flashfleet.cache.flash.Layer;
import io.flashfleet.cache.policy.Replacement;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.util.function.Supplier;

/** Moves blocks in and out of a disk's top layer. Only adoption needs the image. */
public record LayerTransfer(Disk disk, Supplier<Layer> top) implements BlockTransfer {
  private static final int LISTED_AT_ONCE = 4096;

  @Override
  public void forEachDirty(BlockMaskConsumer consumer) {
    long[] blocks = new long[LISTED_AT_ONCE];
    int[] sectors = new int[LISTED_AT_ONCE];
    int count = LISTED_AT_ONCE;
    for (long next = 0; count == LISTED_AT_ONCE; next = blocks[LISTED_AT_ONCE - 1] + 1) {
      count = disk.store.dirtyBlocks().list(top.get(), next, Long.MAX_VALUE, blocks, sectors);
      for (int i = 0; i < count; i++) {
        consumer.accept(blocks[i], sectors[i]);
      }
    }
  }

  @Override
  public long[] hotBlocks(int limit) {
    return disk.policies.hotBlocks(disk.policy, limit);
  }

  @Override
  public int readCached(long block, MemorySegment target) throws IOException {
    return readCached(new long[] {block}, 1, target)[0];
  }

  @Override
  public int[] readCached(long[] blocks, int count, MemorySegment target) throws IOException {
    int[] sectors = new int[count];
    try (BlockBatch batch = disk.store.batch(count, Replacement.NOBODY)) {
      for (int done = 0; done < count; done += batch.count()) {
        batch.clear(Replacement.NOBODY);
        for (int i = done; i < Math.min(count, done + batch.capacity()); i++) {
          batch.add(top.get(), blocks[i], 0);
        }
        disk.store.reader().lookUp(batch);
        disk.readFlashWhole(batch);
        for (int i = 0; i < batch.count(); i++) {
          sectors[done + i] = batch.sectors(i);
          if (batch.sectors(i) != 0) {
            long at = (long) (done + i) * BLOCK_BYTES;
            MemorySegment.copy(batch.buffer(), (long) i * BLOCK_BYTES, target, at, BLOCK_BYTES);
          }
        }
      }
    }
    return sectors;
  }

  @Override
  public void adopt(
      long[] blocks, int count, MemorySegment data, boolean isDirty, SectorFilter wanted)
      throws IOException {
    DataPath path = disk.gate.enter();
    try {
      path.adoption.adopt(blocks, count, data, isDirty, wanted);
    } finally {
      disk.gate.leave();
    }
  }

  @Override
  public void invalidate(long block) throws IOException {
    disk.store.drops().invalidate(top.get(), block);
  }

  @Override
  public void release(long block) throws IOException {
    if (!top.get().isFrozen()) {
      throw new IllegalStateException("disk " + disk.name + " is not frozen");
    }
    disk.store.drops().dropRange(top.get(), block, block + 1, Drops.Which.ALL);
  }
}
