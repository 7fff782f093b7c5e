package io.flashfleet.cache;

import static io.flashfleet.cache.index.BlockKey.BLOCK_BYTES;

import io.flashfleet.Internal;
import io.flashfleet.cache.datapath.CachedImage;
import io.flashfleet.cache.datapath.DiskState;
import io.flashfleet.cache.datapath.QuiesceLock;
import io.flashfleet.cache.flash.BlockBatch;
import io.flashfleet.cache.flash.Drops;
import io.flashfleet.cache.flash.Layer;
import io.flashfleet.cache.policy.Replacement;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.util.Arrays;
import java.util.Map;
import java.util.function.LongConsumer;
import java.util.function.Supplier;
import java.util.stream.LongStream;

/** Moves blocks in and out of a disk's top layer. Only adopt and mend need its image. */
@Internal
public record TopLayerTransfer(
    DiskState disk, QuiesceLock<CachedImage> quiesceLock, Supplier<Layer> top)
    implements BlockTransfer {
  private static final int LISTED_AT_ONCE = 4096;
  private static final int CHECKED_AT_ONCE = 256;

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
    inBatches(
        Arrays.copyOf(blocks, count),
        (batch, first) -> {
          disk.readFlashWhole(batch);
          for (int i = 0; i < batch.count(); i++) {
            sectors[first + i] = batch.sectors(i);
            if (batch.sectors(i) != 0) {
              copyBlock(batch.buffer(), i, target, first + i);
            }
          }
          return true;
        });
    return sectors;
  }

  @Override
  public void adopt(
      long[] blocks, int count, MemorySegment data, boolean isDirty, SectorFilter wanted)
      throws IOException {
    CachedImage image = quiesceLock.enter();
    try {
      image.importer.adopt(blocks, count, data, isDirty, wanted::sectors);
    } finally {
      quiesceLock.leave();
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

  @Override
  public long[] listDirty(long firstBlock, int limit) {
    long[] blocks = new long[limit];
    int count =
        disk.store
            .dirtyBlocks()
            .list(top.get(), firstBlock, Long.MAX_VALUE, blocks, new int[limit]);
    return Arrays.copyOf(blocks, count);
  }

  @Override
  public int[] readDirty(long[] blocks, MemorySegment target, Map<Long, MemorySegment> recentCopies)
      throws IOException {
    int[] sectors = new int[blocks.length];
    inBatches(
        blocks,
        (batch, first) -> {
          for (int i = 0; i < batch.count(); i++) {
            MemorySegment copy = recentCopies.get(batch.block(i));
            if (copy != null) {
              copyBlock(copy, 0, batch.buffer(), i);
            }
            batch.select(i, batch.isDirty(i) && (copy == null || !batch.isAsStored(i)));
          }
          disk.readFlash(batch);
          for (int i = 0; i < batch.count(); i++) {
            if (batch.isDirty(i)) {
              sectors[first + i] = batch.isLost(i) ? LOST : batch.sectors(i);
              copyBlock(batch.buffer(), i, target, first + i);
            }
          }
          return true;
        });
    return sectors;
  }

  @Override
  public boolean hold(long[] blocks, int[] sectors, MemorySegment data) throws IOException {
    for (int i = 0; i < blocks.length; i++) {
      if (sectors[i] == 0) {
        release(blocks[i]);
      }
    }
    boolean hasRoom =
        inBatches(
            blocks,
            (batch, first) -> {
              for (int i = 0; i < batch.count(); i++) {
                batch.select(i, sectors[first + i] != 0);
                batch.setSectors(i, sectors[first + i]);
                copyBlock(data, first + i, batch.buffer(), i);
              }
              return disk.store.writer().putDirty(batch);
            });
    disk.store.layers().sync(top.get());
    return hasRoom;
  }

  @Override
  public boolean mend(long block, int sectors, MemorySegment copy) throws IOException {
    CachedImage image = quiesceLock.enter();
    try {
      return image.importer.mend(block, sectors, copy);
    } finally {
      quiesceLock.leave();
    }
  }

  @Override
  public int check(int cursor, LongConsumer lostBlocks) throws IOException {
    LongStream.Builder cached = LongStream.builder();
    LongStream.Builder lost = LongStream.builder();
    int next = disk.store.reader().listCached(top.get(), cursor, CHECKED_AT_ONCE, cached);
    inBatches(
        cached.build().toArray(),
        (batch, _) -> {
          disk.readFlash(batch);
          for (int i = 0; i < batch.count(); i++) {
            if (batch.isLost(i)) {
              lost.add(batch.block(i));
            }
          }
          return true;
        });
    lost.build().forEach(lostBlocks);
    return next < 0 ? END : next;
  }

  private interface BatchWork {
    /** {@code first} is the index of the batch's first block. Returns whether to go on. */
    boolean run(BlockBatch batch, int first) throws IOException;
  }

  /** Looks the blocks up, a batch at a time. Returns false if the work stopped early. */
  private boolean inBatches(long[] blocks, BatchWork work) throws IOException {
    try (BlockBatch batch = disk.store.batch(Math.max(1, blocks.length), Replacement.NOBODY)) {
      for (int done = 0; done < blocks.length; done += batch.count()) {
        batch.clear(Replacement.NOBODY);
        for (int i = done; i < Math.min(blocks.length, done + batch.capacity()); i++) {
          batch.add(top.get(), blocks[i], 0);
        }
        disk.store.reader().lookUp(batch);
        if (!work.run(batch, done)) {
          return false;
        }
      }
    }
    return true;
  }

  private static void copyBlock(MemorySegment from, long i, MemorySegment to, long j) {
    MemorySegment.copy(from, i * BLOCK_BYTES, to, j * BLOCK_BYTES, BLOCK_BYTES);
  }
}
