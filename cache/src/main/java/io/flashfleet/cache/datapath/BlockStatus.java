package io.flashfleet.cache.datapath;

import static io.flashfleet.cache.index.BlockKey.BLOCK_BYTES;

import io.flashfleet.cache.flash.DirtyBlocks;
import io.flashfleet.cache.flash.Layer;
import io.flashfleet.cache.index.BlockKey;
import io.flashfleet.storage.Extent;
import io.flashfleet.storage.Image;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;

/** Answers block status: as the image says, except that a dirty block is data. */
final class BlockStatus {
  private static final long MAX_BYTES = 1L << 30;
  private static final int MAX_DIRTY_BLOCKS = 16_384;

  private BlockStatus() {}

  static List<Extent> of(DirtyBlocks dirty, OpenLayer top, Image image, long offset, long length)
      throws IOException {
    long end = offset + Math.min(length, MAX_BYTES);
    long firstBlock = offset / BLOCK_BYTES;
    long endBlock = BlockKey.endBlock(end);
    Layer layer = top.layer;
    try (var _ = top.blocks.lock(firstBlock, endBlock)) {
      // List dirty blocks first: one that is cleaned meanwhile then shows in the image's answer.
      int room = (int) Math.min(MAX_DIRTY_BLOCKS, endBlock - firstBlock);
      long[] blocks = new long[room];
      int count = dirty.list(layer, firstBlock, endBlock, blocks, new int[room]);
      if (count == room) {
        end = Math.min(end, (blocks[count - 1] + 1) * BLOCK_BYTES);
      }
      return overlay(image.blockStatus(offset, end - offset), offset, blocks, count);
    }
  }

  private static List<Extent> overlay(List<Extent> stored, long offset, long[] dirty, int count) {
    List<Extent> extents = new ArrayList<>();
    long at = offset;
    int next = 0;
    for (Extent extent : stored) {
      for (long end = at + extent.length(); at < end; ) {
        while (next < count && (dirty[next] + 1) * BLOCK_BYTES <= at) {
          next++;
        }
        long dirtyStart = next < count ? dirty[next] * BLOCK_BYTES : end;
        boolean isDirty = dirtyStart <= at;
        long length = Math.min(end, isDirty ? dirtyStart + BLOCK_BYTES : dirtyStart) - at;
        append(extents, length, extent.isHole() && !isDirty, extent.isZero() && !isDirty);
        at += length;
      }
    }
    return extents;
  }

  private static void append(List<Extent> extents, long length, boolean isHole, boolean isZero) {
    boolean continues =
        !extents.isEmpty()
            && extents.getLast().isHole() == isHole
            && extents.getLast().isZero() == isZero;
    long before = continues ? extents.removeLast().length() : 0;
    extents.add(new Extent(before + length, isHole, isZero));
  }
}
