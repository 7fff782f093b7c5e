package io.flashfleet.chaos.soak;

import static io.flashfleet.chaos.soak.Stamps.SECTOR_BYTES;

import java.util.HashSet;
import java.util.List;
import java.util.Set;
import java.util.function.IntPredicate;
import java.util.stream.Stream;

/**
 * Knows which generations each sector of a disk may hold. That is one, the latest completed write,
 * but for three cases: a write that has not succeeded may or may not have happened; a power cut may
 * undo what was not flushed; and {@code --discard-dirty} may undo anything. After the last two, the
 * first read decides. No two requests for one sector may be in flight together.
 */
final class Oracle {
  private static final long ANY_EARLIER = -1;

  private final TestDisk disk;
  private final List<Sector> sectors =
      Stream.generate(Sector::new).limit(TestDisk.SECTORS).toList();
  private final Set<Integer> unflushed = new HashSet<>();
  private long lastGeneration = Stamps.FIRST;
  private long sectorsJudged;

  private static final class Sector {
    final Set<Long> now = new HashSet<>(Set.of(Stamps.FIRST));
    final Set<Long> afterPowerCut = new HashSet<>(now);
    boolean hasOpenWrite;
  }

  Oracle(TestDisk disk) {
    this.disk = disk;
  }

  synchronized long nextGeneration() {
    return ++lastGeneration;
  }

  synchronized void writing(int first, int count, long generation) {
    for (int i = first; i < first + count; i++) {
      Sector sector = sectors.get(i);
      sector.now.add(generation);
      sector.afterPowerCut.add(generation);
      sector.hasOpenWrite = true;
      unflushed.add(i);
    }
  }

  synchronized void written(int first, int count, long generation) {
    for (Sector sector : sectors.subList(first, first + count)) {
      sector.now.retainAll(Set.of(generation));
      sector.hasOpenWrite = false;
    }
  }

  /** Notes a flush, or a write with FUA, that covers the given sectors. */
  synchronized void flushed(IntPredicate covered) {
    for (int i : unflushed.stream().filter(covered::test).toList()) {
      Sector sector = sectors.get(i);
      sector.afterPowerCut.clear();
      sector.afterPowerCut.addAll(sector.now);
      unflushed.remove(i);
    }
  }

  synchronized void powerCut() {
    sectors.forEach(sector -> sector.now.addAll(sector.afterPowerCut));
  }

  synchronized void discarded() {
    for (Sector sector : sectors) {
      sector.now.add(ANY_EARLIER);
      sector.afterPowerCut.add(ANY_EARLIER);
    }
  }

  synchronized long sectorsJudged() {
    return sectorsJudged;
  }

  /** Judges what a read returned. */
  synchronized void read(int first, byte[] data) {
    sectorsJudged += data.length / SECTOR_BYTES;
    for (int i = first; i < first + data.length / SECTOR_BYTES; i++) {
      Sector sector = sectors.get(i);
      long found = Stamps.generation(disk, i, data, (i - first) * SECTOR_BYTES);
      boolean isEarlier = found >= 0 && found <= lastGeneration;
      if (!sector.now.contains(found) && !(isEarlier && sector.now.contains(ANY_EARLIER))) {
        throw new Violation(
            "stale read: %s at %d holds generation %d, not one of %s"
                .formatted(disk, i * SECTOR_BYTES, found, sector.now));
      }
      if (sector.now.size() > 1 && !sector.hasOpenWrite) {
        sector.now.clear();
        sector.now.add(found);
        unflushed.add(i);
      }
    }
  }
}
