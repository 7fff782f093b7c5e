package io.flashfleet.cache;

import static io.flashfleet.storage.BlockDevice.SECTOR_BYTES;
import static java.lang.foreign.ValueLayout.JAVA_LONG_UNALIGNED;

import java.lang.foreign.MemorySegment;
import java.util.ArrayList;
import java.util.HashSet;
import java.util.List;
import java.util.Set;

/**
 * Knows, for each sector of a disk, which contents the promises allow now and which after a power
 * cut. A sector's content is a function of its disk, number and generation; generation 0 is zeroes.
 */
final class Oracle {
  private final int disk;
  private final List<Set<Integer>> now = new ArrayList<>();
  private final List<Set<Integer>> afterPowerCut = new ArrayList<>();
  private int generation;
  private long history;

  Oracle(int disk, int sectors) {
    this.disk = disk;
    for (int sector = 0; sector < sectors; sector++) {
      now.add(new HashSet<>(Set.of(0)));
      afterPowerCut.add(new HashSet<>(Set.of(0)));
    }
  }

  /** Fills a buffer with a new generation, which the sectors may hold from now on. */
  synchronized int beginWrite(int first, MemorySegment data) {
    beginWrite(first, data, ++generation);
    return generation;
  }

  /** A negative generation is the same block wherever it is written, as a journal's copy is. */
  synchronized void beginWrite(int first, MemorySegment data, int generation) {
    for (long at = 0; at < data.byteSize(); at += Long.BYTES) {
      data.set(JAVA_LONG_UNALIGNED, at, word(first + at / SECTOR_BYTES, generation));
    }
    allow(first, (int) (data.byteSize() / SECTOR_BYTES), generation);
  }

  synchronized void allow(int first, int count, int generation) {
    for (int sector = first; sector < first + count; sector++) {
      now.get(sector).add(generation);
      afterPowerCut.get(sector).add(generation);
    }
  }

  synchronized void complete(int first, int count, int generation) {
    for (int sector = first; sector < first + count; sector++) {
      now.get(sector).retainAll(Set.of(generation));
    }
  }

  synchronized void flushed(int first, int count) {
    for (int sector = first; sector < first + count; sector++) {
      afterPowerCut.get(sector).retainAll(now.get(sector));
    }
  }

  synchronized void cutPower() {
    for (int sector = 0; sector < now.size(); sector++) {
      now.get(sector).addAll(afterPowerCut.get(sector));
    }
  }

  /** Checks what a read gave. From then on the sectors must keep showing the same. */
  synchronized void check(int first, MemorySegment data) {
    for (long at = 0; at < data.byteSize(); at += SECTOR_BYTES) {
      int sector = first + (int) (at / SECTOR_BYTES);
      long found = data.get(JAVA_LONG_UNALIGNED, at);
      int seen = (int) found;
      boolean isUniform =
          MemorySegment.mismatch(data, at, at + SECTOR_BYTES - 8, data, at + 8, at + SECTOR_BYTES)
              < 0;
      if (!isUniform || found != word(sector, seen) || !now.get(sector).contains(seen)) {
        throw new AssertionError(
            "disk %d, sector %d holds %016x, but only generations %s are allowed"
                .formatted(disk, sector, found, now.get(sector)));
      }
      now.get(sector).retainAll(Set.of(seen));
      history = 31 * history + found;
    }
  }

  /** A hash of all that reads have returned, in order. */
  synchronized long history() {
    return history;
  }

  private long word(long sector, int generation) {
    if (generation < 0) {
      return sector % 8 << 32 | Integer.toUnsignedLong(generation);
    }
    return generation == 0 ? 0 : (long) (disk + 1) << 56 | sector << 32 | generation;
  }
}
