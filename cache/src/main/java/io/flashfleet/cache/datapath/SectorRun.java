package io.flashfleet.cache.datapath;

import static io.flashfleet.cache.index.BlockKey.BLOCK_BYTES;
import static io.flashfleet.storage.BlockDevice.SECTOR_BYTES;

import io.flashfleet.cache.flash.BlockBatch;
import java.lang.foreign.MemorySegment;
import java.util.ArrayList;
import java.util.List;
import java.util.function.IntUnaryOperator;

/** Sectors that are neighbours both on the disk and in a batch's buffer. */
record SectorRun(long offset, MemorySegment data) {
  /** Merges into runs the sectors of a batch that {@code sectorsOf} gives a mask for, by index. */
  static List<SectorRun> of(BlockBatch batch, IntUnaryOperator sectorsOf) {
    List<SectorRun> runs = new ArrayList<>();
    long offset = 0;
    long position = 0;
    long length = 0;
    for (int i = 0; i < batch.count(); i++) {
      for (int left = sectorsOf.applyAsInt(i); left != 0; left &= left - 1) {
        long within = (long) Integer.numberOfTrailingZeros(left) * SECTOR_BYTES;
        long sectorOffset = batch.block(i) * BLOCK_BYTES + within;
        long sectorPosition = (long) i * BLOCK_BYTES + within;
        if (sectorOffset != offset + length || sectorPosition != position + length) {
          add(runs, offset, batch.buffer().asSlice(position, length));
          offset = sectorOffset;
          position = sectorPosition;
          length = 0;
        }
        length += SECTOR_BYTES;
      }
    }
    add(runs, offset, batch.buffer().asSlice(position, length));
    return runs;
  }

  private static void add(List<SectorRun> runs, long offset, MemorySegment data) {
    if (data.byteSize() > 0) {
      runs.add(new SectorRun(offset, data));
    }
  }
}
