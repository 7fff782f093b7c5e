package io.flashfleet.storage.qcow2;

import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import org.jspecify.annotations.Nullable;

/**
 * The journal buffer: table sectors that have changed in memory, and the host clusters that those
 * changes unlink. {@link Committer} takes them to the image as a group.
 */
final class Journal {
  /** A sector of a table, and its place in the host file. Its entries are never modified. */
  record Sector(long hostOffset, long[] entries) {}

  /** Everything up to one change. L2 sectors are keyed by number, L1 sectors by its complement. */
  record Group(long sequence, Map<Long, Sector> sectors, List<Span> unlinked) {}

  private final Map<Long, Sector> sectors = new HashMap<>();
  private final List<Span> unlinked = new ArrayList<>();
  private final int capacity;
  private long sequence;

  Journal(int capacity) {
    this.capacity = capacity;
  }

  int capacity() {
    return capacity;
  }

  synchronized void put(long key, Sector sector) {
    sectors.put(key, sector);
    sequence++;
  }

  /** Notes clusters to release. Whatever unlinks them must be here, or in the header, already. */
  synchronized void unlink(Span span) {
    if (span.count() > 0) {
      unlinked.add(span);
      sequence++;
    }
  }

  synchronized long @Nullable [] entries(long key) {
    Sector sector = sectors.get(key);
    return sector == null ? null : sector.entries();
  }

  synchronized long sequence() {
    return sequence;
  }

  synchronized boolean isFull() {
    return sectors.size() >= capacity || unlinked.size() >= capacity * Geometry.LONGS_PER_SECTOR;
  }

  synchronized Group group() {
    return new Group(sequence, new HashMap<>(sectors), List.copyOf(unlinked));
  }

  /** Forgets a sector that the image now has, unless it has changed again. */
  synchronized boolean retire(long key, Sector written) {
    return sectors.remove(key, written);
  }

  synchronized void retireUnlinked(Group written) {
    unlinked.subList(0, written.unlinked().size()).clear();
  }
}
