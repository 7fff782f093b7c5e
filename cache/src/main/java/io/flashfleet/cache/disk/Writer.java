package io.flashfleet.cache.disk;

import static io.flashfleet.cache.index.BlockKey.BLOCK_BYTES;
import static io.flashfleet.storage.BlockDevice.SECTOR_BYTES;

import io.flashfleet.cache.WriteMode;
import io.flashfleet.cache.flash.BlockBatch;
import io.flashfleet.cache.flash.Layer;
import io.flashfleet.cache.policy.DiskPolicy;
import io.flashfleet.storage.Image;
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
  private final Image image;
  private final RangeLock blocks;
  private final DirectWriter direct;

  Writer(Disk disk, LayerUse top, Image image, DirectWriter direct) {
    this.image = image;
    this.disk = disk;
    this.direct = direct;
    layer = top.layer;
    blocks = top.blocks;
  }

  void write(long offset, MemorySegment source, int kind) throws IOException {
    long end = offset + source.byteSize();
    try (BlockBatch batch =
        disk.store.batch(BlockBatch.blocksOf(offset, end - offset), layer.id())) {
      for (long at = offset, next; at < end; at = next) {
        next = Math.min(end, (at / BLOCK_BYTES + batch.capacity()) * BLOCK_BYTES);
        batch.clear(layer.id());
        batch.addRange(layer, at, next - at);
        Turn turn = new Turn(at, next, true);
        blocks.lock(turn);
        try {
          writePiece(batch, turn, at, source.asSlice(at - offset, next - at), kind);
          disk.journals.noteStored(batch);
        } finally {
          blocks.unlock(turn);
        }
      }
    }
  }

  /**
   * Whether write-back takes a request's blocks. It takes all or none, since sending any to the
   * image would make the guest wait for it anyway. Admitted or not, no write waits for a fill.
   */
  boolean absorbs(BlockBatch batch, int from, int to, int kind) {
    for (int i = from; i < to; i++) {
      if (batch.isDirty(i) || isWorthCaching(batch, i, kind)) {
        return true;
      }
    }
    return needsFill(batch, from, to);
  }

  /** Whether the image would, or might, first copy part of a cluster up from its backing layer. */
  private boolean needsFill(BlockBatch batch, int from, int to) {
    if (image.backing() == null) {
      return false;
    }
    long start =
        batch.block(from) * BLOCK_BYTES
            + Integer.numberOfTrailingZeros(batch.wanted(from)) * SECTOR_BYTES;
    int lastSectors = Integer.SIZE - Integer.numberOfLeadingZeros(batch.wanted(to - 1));
    long end = batch.block(to - 1) * BLOCK_BYTES + lastSectors * SECTOR_BYTES;
    return ((start | end) & image.allocationUnitBytes() - 1) != 0
        && image.heldRunIfKnown(start, end - start) != end - start;
  }

  /** Whether flash has sectors of a block that a write to it leaves as they are. */
  static boolean hasSurvivors(BlockBatch batch, int i) {
    return (batch.sectors(i) & ~batch.wanted(i)) != 0;
  }

  private void writePiece(BlockBatch batch, Turn turn, long offset, MemorySegment source, int kind)
      throws IOException {
    disk.store.reader().lookUp(batch);
    disk.journals.suggestTwins(batch);
    for (int i = 0; i < batch.count(); i++) {
      batch.select(i, hasSurvivors(batch, i));
    }
    disk.readFlashWhole(batch);
    MemorySegment.copy(
        source, 0, batch.buffer(), BlockBatch.position(0, offset), source.byteSize());
    batch.addWantedSectors(0, batch.count());
    batch.select(0, batch.count(), true);
    if (disk.writesBack()
        && absorbs(batch, 0, batch.count(), kind)
        && disk.store.writer().putDirty(batch)) {
      return;
    }
    direct.write(batch, () -> letNeighboursPass(batch, turn));
    boolean cachesWrites =
        disk.mode() == WriteMode.WRITE_THROUGH || disk.mode() == WriteMode.WRITE_BACK;
    for (int i = 0; i < batch.count(); i++) {
      batch.select(i, cachesWrites && isWorthCaching(batch, i, kind));
    }
    for (int i = 0; i < batch.count() && cachesWrites; i++) {
      if (!batch.isSelected(i)) {
        disk.policy.refused(kind, batch.block(i), batch.block(i) + 1);
      }
    }
    blocks.close(turn, batch);
    disk.store.writer().putClean(batch);
  }

  /** A block that was dirty at the look-up goes to the image whole, even if it has left since. */
  private void letNeighboursPass(BlockBatch batch, Turn turn) {
    if (!batch.isDirty(0) && !batch.isDirty(batch.count() - 1)) {
      blocks.open(turn);
    }
  }

  private boolean isWorthCaching(BlockBatch batch, int i, int kind) {
    return batch.isCached(i)
        || disk.admits(
            disk.journals.favours(batch, i) ? DiskPolicy.ABSORBED : kind, batch, i, false);
  }
}
