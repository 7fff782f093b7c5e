package io.flashfleet.migration.replica;

import static io.flashfleet.migration.transfer.SectorMap.BLOCK_BYTES;

import io.flashfleet.cache.CachedDisk;
import java.lang.foreign.MemorySegment;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;

/**
 * The blocks in which a disk's replicas may differ from its dirty data. Guests' threads only note
 * changes. All else is for the one thread at a time that ships.
 */
final class Backlog {
  /** Enough for a guest that flushes often. Others gain little from being spared a read. */
  private static final int MAX_COPIES = 64;

  private record Range(long first, long end) {}

  /** What any replica may hold. */
  final BlockSet held = new BlockSet();

  /** What is to be shipped. A block leaves it only when every replica has answered. */
  final BlockSet due = new BlockSet();

  private BlockSet written = new BlockSet();
  private List<Range> erased = new ArrayList<>();
  private Map<Long, MemorySegment> copies = new HashMap<>();
  private Map<Long, MemorySegment> dueCopies = Map.of();

  synchronized void noteWrite(long offset, MemorySegment data) {
    long end = offset + data.byteSize();
    for (long block = offset / BLOCK_BYTES; block * BLOCK_BYTES < end; block++) {
      written.add(block);
      copies.remove(block);
      long start = block * BLOCK_BYTES;
      if (start >= offset && start + BLOCK_BYTES <= end && copies.size() < MAX_COPIES) {
        MemorySegment copy = MemorySegment.ofArray(new byte[BLOCK_BYTES]);
        copies.put(block, copy.copyFrom(data.asSlice(start - offset, BLOCK_BYTES)));
      }
    }
  }

  /** Only the blocks at its ends can have become dirty, however long the range is. */
  synchronized void noteErase(long offset, long length) {
    if (length > 0) {
      Range range = new Range(offset / BLOCK_BYTES, Math.ceilDiv(offset + length, BLOCK_BYTES));
      written.add(range.first);
      written.add(range.end - 1);
      erased.add(range);
      copies.clear();
    }
  }

  /** Makes due all that has been noted so far. */
  void collect() {
    BlockSet blocks;
    List<Range> ranges;
    synchronized (this) {
      blocks = written;
      ranges = erased;
      dueCopies = copies;
      copies = new HashMap<>();
      written = new BlockSet();
      erased = new ArrayList<>();
    }
    blocks.forEachIn(0, Long.MAX_VALUE, due::add);
    ranges.forEach(range -> held.forEachIn(range.first, range.end, due::add));
  }

  /** What the guest last wrote to some of the due blocks. A racing write may have replaced it. */
  Map<Long, MemorySegment> dueCopies() {
    return dueCopies;
  }

  /** Makes due the blocks that have been cleaned since they were shipped. */
  void collectCleaned(CachedDisk disk) {
    if (held.size() * BLOCK_BYTES > disk.stats().dirtyBytes()) {
      BlockSet dirty = new BlockSet();
      disk.transfer().forEachDirty((block, _) -> dirty.add(block));
      held.forEachIn(
          0,
          Long.MAX_VALUE,
          block -> {
            if (!dirty.contains(block)) {
              due.add(block);
            }
          });
    }
  }

  void noteShipped(Parcel parcel) {
    for (int i = 0; i < parcel.blocks().length; i++) {
      long block = parcel.blocks()[i];
      due.remove(block);
      if (parcel.sectors()[i] == 0) {
        held.remove(block);
      } else {
        held.add(block);
      }
    }
  }

  /** Forgets everything, because there is no replica to differ. */
  void clear() {
    held.clear();
    due.clear();
  }
}
