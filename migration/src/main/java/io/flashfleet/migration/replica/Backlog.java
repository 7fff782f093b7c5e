package io.flashfleet.migration.replica;

import static io.flashfleet.migration.transfer.SectorMap.BLOCK_BYTES;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import java.lang.foreign.MemorySegment;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;

/** The changes that guests have made to a disk since the shipper last took them. */
final class Backlog {
  /** Copies in memory spare a read of flash. This many suffice for a guest that flushes often. */
  private static final int MAX_COPIES = 64;

  record Range(long first, long end) {}

  /** {@code copies} has the data of some written blocks. A racing write may have outdated it. */
  record Changes(BlockSet written, List<Range> erased, Map<Long, MemorySegment> copies) {}

  @GuardedBy("this")
  private Changes noted = none();

  synchronized void noteWrite(long offset, MemorySegment data) {
    long end = offset + data.byteSize();
    for (long block = offset / BLOCK_BYTES; block * BLOCK_BYTES < end; block++) {
      noted.written.add(block);
      noted.copies.remove(block);
      long start = block * BLOCK_BYTES;
      if (start >= offset && start + BLOCK_BYTES <= end && noted.copies.size() < MAX_COPIES) {
        MemorySegment copy = MemorySegment.ofArray(new byte[BLOCK_BYTES]);
        noted.copies.put(block, copy.copyFrom(data.asSlice(start - offset, BLOCK_BYTES)));
      }
    }
  }

  /** Notes a trim or a zeroing, which can have made only its first and last blocks dirty. */
  synchronized void noteErase(long offset, long length) {
    if (length > 0) {
      Range range = new Range(offset / BLOCK_BYTES, Math.ceilDiv(offset + length, BLOCK_BYTES));
      noted.written.add(range.first);
      noted.written.add(range.end - 1);
      noted.erased.add(range);
      noted.copies.clear();
    }
  }

  /** Returns all that has been noted so far, and forgets it. */
  synchronized Changes take() {
    Changes taken = noted;
    noted = none();
    return taken;
  }

  private static Changes none() {
    return new Changes(new BlockSet(), new ArrayList<>(), new HashMap<>());
  }
}
