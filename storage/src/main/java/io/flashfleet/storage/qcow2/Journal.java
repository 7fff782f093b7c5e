package io.flashfleet.storage.qcow2;

import com.google.errorprone.annotations.concurrent.GuardedBy;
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

  /** All changes up to a sequence number. L2 sector n has the key n, and L1 sector n has ~n. */
  record Group(long sequence, Map<Long, Sector> sectors, List<ClusterRange> unlinked) {}

  @GuardedBy("this")
  private final Map<Long, Sector> sectors = new HashMap<>();

  @GuardedBy("this")
  private final List<ClusterRange> unlinked = new ArrayList<>();

  private final int capacity;

  @GuardedBy("this")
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

  /** Queues clusters for release. The change that unlinks them must have been made first. */
  synchronized void unlink(ClusterRange span) {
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
