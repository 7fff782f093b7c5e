package io.flashfleet.cache.disk;

import static io.flashfleet.cache.index.BlockKey.BLOCK_BYTES;

import io.flashfleet.cache.WriteMode;
import io.flashfleet.cache.flash.BlockBatch;
import io.flashfleet.cache.flash.Layer;
import java.io.IOException;
import java.lang.foreign.MemorySegment;

/**
 * Takes a guest's write to flash or to the image, as the mode says.
 *
 * <pre>
 * write-back     flash alone; the image instead if not admitted, in a drain, or with no room
 * write-through  the image, then flash if admitted
 * the others     the image, and what flash had of those blocks is dropped
 * </pre>
 */
final class Writer {
  private final Disk disk;
  private final Layer layer;
  private final RangeLock blocks;
  private final DirectWriter direct;

  Writer(Disk disk, LayerUse top, DirectWriter direct) {
    this.disk = disk;
    this.direct = direct;
    layer = top.layer;
    blocks = top.blocks;
  }

  void write(long offset, MemorySegment source, boolean isStream) throws IOException {
    long end = offset + source.byteSize();
    try (BlockBatch batch =
        disk.store.batch(BlockBatch.blocksOf(offset, end - offset), layer.id())) {
      for (long at = offset, next; at < end; at = next) {
        next = Math.min(end, (at / BLOCK_BYTES + batch.capacity()) * BLOCK_BYTES);
        batch.clear(layer.id());
        batch.addRange(layer, at, next - at);
        long first = batch.block(0);
        blocks.lock(first, first + batch.count());
        try {
          writePiece(batch, at, source.asSlice(at - offset, next - at), isStream);
        } finally {
          blocks.unlock(first, first + batch.count());
        }
      }
    }
  }

  /**
   * Whether write-back takes a request's blocks. It takes all or none, since sending any to the
   * image would make the guest wait for it anyway.
   */
  boolean absorbs(BlockBatch batch, int from, int to, boolean isStream) {
    for (int i = from; i < to; i++) {
      if (batch.isDirty(i) || isWorthCaching(batch, i, isStream)) {
        return true;
      }
    }
    return false;
  }

  /** Whether flash has sectors of a block that a write to it leaves as they are. */
  static boolean hasSurvivors(BlockBatch batch, int i) {
    return (batch.sectors(i) & ~batch.wanted(i)) != 0;
  }

  private void writePiece(BlockBatch batch, long offset, MemorySegment source, boolean isStream)
      throws IOException {
    disk.store.reader().lookUp(batch);
    for (int i = 0; i < batch.count(); i++) {
      batch.select(i, hasSurvivors(batch, i));
    }
    disk.readFlashWhole(batch);
    MemorySegment.copy(
        source, 0, batch.buffer(), BlockBatch.position(0, offset), source.byteSize());
    batch.addWantedSectors(0, batch.count());
    batch.select(0, batch.count(), true);
    if (disk.writesBack()
        && absorbs(batch, 0, batch.count(), isStream)
        && disk.store.writer().putDirty(batch)) {
      return;
    }
    direct.write(batch);
    boolean cachesWrites =
        disk.mode() == WriteMode.WRITE_THROUGH || disk.mode() == WriteMode.WRITE_BACK;
    for (int i = 0; i < batch.count(); i++) {
      batch.select(i, cachesWrites && isWorthCaching(batch, i, isStream));
    }
    disk.store.writer().putClean(batch);
  }

  private boolean isWorthCaching(BlockBatch batch, int i, boolean isStream) {
    return batch.isCached(i) || (!isStream && disk.policy.admits(batch.block(i), true));
  }
}
