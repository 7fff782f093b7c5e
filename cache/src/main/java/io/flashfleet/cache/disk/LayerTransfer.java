package io.flashfleet.cache.disk;

import io.flashfleet.cache.BlockTransfer;
import io.flashfleet.cache.TopLayerTransfer;
import io.flashfleet.cache.flash.Layer;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.util.Map;
import java.util.function.LongConsumer;
import java.util.function.Supplier;

/**
 * Forwards to {@link TopLayerTransfer}.
 *
 * @deprecated Use {@link io.flashfleet.cache.FlashCache} and the disks that it attaches.
 */
@Deprecated
public record LayerTransfer(Disk disk, Supplier<Layer> top) implements BlockTransfer {

  @Override
  public void forEachDirty(BlockMaskConsumer consumer) {
    target().forEachDirty(consumer);
  }

  @Override
  public long[] hotBlocks(int limit) {
    return target().hotBlocks(limit);
  }

  @Override
  public int readCached(long block, MemorySegment buffer) throws IOException {
    return target().readCached(block, buffer);
  }

  @Override
  public int[] readCached(long[] blocks, int count, MemorySegment buffer) throws IOException {
    return target().readCached(blocks, count, buffer);
  }

  @Override
  public void adopt(
      long[] blocks, int count, MemorySegment data, boolean isDirty, SectorFilter wanted)
      throws IOException {
    target().adopt(blocks, count, data, isDirty, wanted);
  }

  @Override
  public void invalidate(long block) throws IOException {
    target().invalidate(block);
  }

  @Override
  public void release(long block) throws IOException {
    target().release(block);
  }

  @Override
  public long[] listDirty(long firstBlock, int limit) {
    return target().listDirty(firstBlock, limit);
  }

  @Override
  public int[] readDirty(long[] blocks, MemorySegment buffer, Map<Long, MemorySegment> recentCopies)
      throws IOException {
    return target().readDirty(blocks, buffer, recentCopies);
  }

  @Override
  public boolean hold(long[] blocks, int[] sectors, MemorySegment data) throws IOException {
    return target().hold(blocks, sectors, data);
  }

  @Override
  public boolean mend(long block, int sectors, MemorySegment copy) throws IOException {
    return target().mend(block, sectors, copy);
  }

  @Override
  public int check(int cursor, LongConsumer lostBlocks) throws IOException {
    return target().check(cursor, lostBlocks);
  }

  private BlockTransfer target() {
    return new TopLayerTransfer(disk.target, disk.gate.target, top);
  }
}
