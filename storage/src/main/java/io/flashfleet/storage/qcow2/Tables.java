package io.flashfleet.storage.qcow2;

import static io.flashfleet.storage.BlockDevice.SECTOR_BYTES;
import static io.flashfleet.storage.qcow2.Geometry.LONGS_PER_SECTOR;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import io.flashfleet.storage.TableCache;
import io.flashfleet.storage.TableCounters;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.util.Arrays;
import java.util.concurrent.atomic.AtomicLongArray;
import java.util.stream.IntStream;
import org.jspecify.annotations.Nullable;

/** The active L1 and L2 tables. Changes take effect at once, and wait in the journal. */
final class Tables {
  private static final int LOCK_STRIPES = 64;

  private final HostFile file;
  private final Geometry geometry;
  private final Journal journal;
  private final L2Cache l2;
  private final TableCounters stats;
  private final Object[] tableLocks = new Object[LOCK_STRIPES];
  private volatile AtomicLongArray l1;

  @GuardedBy("this")
  private long l1Offset;

  Tables(HostFile file, Header header, Qcow2Options options) throws IOException {
    this.file = file;
    geometry = header.geometry();
    stats = options.stats().counters;
    journal = new Journal(L2Cache.journalSectors(options));
    l2 = new L2Cache(file, geometry, journal, options);
    l2.setTableCount(header.l1Entries());
    Arrays.setAll(tableLocks, _ -> new Object());
    l1Offset = header.l1Entries() == 0 ? 0 : header.l1Offset();
    l1 = new AtomicLongArray(file.readLongs(l1Offset, header.l1Entries()));
    for (int table = 0; table < count(); table++) {
      if (offsetOf(table) != 0) {
        file.checkTable(geometry, "an L2 table", offsetOf(table), geometry.clusterBytes());
      }
    }
  }

  Journal journal() {
    return journal;
  }

  int count() {
    return l1.length();
  }

  /** Where an L2 table is, or 0 if it does not exist. */
  long offsetOf(int table) {
    return l1.get(table) & Cluster.OFFSET_MASK;
  }

  boolean hasTableFor(long cluster) {
    return offsetOf(tableOf(cluster)) != 0;
  }

  void cacheIn(TableCache flash) {
    l2.spillTo(flash);
  }

  Cluster get(long cluster) throws IOException {
    if (getIfKnown(cluster) instanceof Cluster known) {
      return known;
    }
    stats.lookups.increment();
    int table = tableOf(cluster);
    synchronized (lockOf(table)) {
      return decode(l2.load(sectorOf(cluster), offsetOf(table)), cluster);
    }
  }

  /** Returns null rather than wait for I/O. */
  @Nullable Cluster getIfKnown(long cluster) throws IOException {
    if (!hasTableFor(cluster)) {
      return Cluster.UNALLOCATED;
    }
    long[] entries = l2.inMemory(sectorOf(cluster));
    if (entries == null) {
      return null;
    }
    stats.lookups.increment();
    return decode(entries, cluster);
  }

  /** Changes an entry of a table that {@link #makeWritable} has prepared. */
  void set(long cluster, Cluster entry) throws IOException {
    int table = tableOf(cluster);
    stats.lookups.increment();
    synchronized (lockOf(table)) {
      long[] entries = l2.load(sectorOf(cluster), offsetOf(table)).clone();
      entry.encode(geometry, entries, (int) (cluster % geometry.entriesPerSector()));
      l2.change(sectorOf(cluster), offsetOf(table), entries);
    }
  }

  /** Creates a cluster's L2 table if there is none, or copies it if a snapshot shares it. */
  void makeWritable(long cluster, ClusterAllocator allocator) throws IOException {
    int table = tableOf(cluster);
    if (isWritable(table)) {
      return;
    }
    synchronized (lockOf(table)) {
      if (isWritable(table)) {
        return;
      }
      long shared = offsetOf(table);
      MemorySegment content = MemorySegment.ofArray(new byte[geometry.clusterBytes()]);
      if (shared != 0) {
        file.read(shared, content);
      }
      ClusterRange place = allocator.writeTable(content);
      if (shared == 0) {
        l2.addEmptyTable(table);
      }
      link(table, geometry.offsetOf(place.first()));
      if (shared != 0) {
        allocator.unlinkTable(new ClusterRange(geometry.clusterOf(shared), 1));
      }
    }
  }

  /** Removes a sector from the journal, now that it has been written to the image. */
  void retire(long key, Journal.Sector written) {
    if (key < 0) {
      journal.retire(key, written);
      return;
    }
    synchronized (lockOf((int) (key / geometry.sectorsPerTable()))) {
      l2.retire(key, written);
    }
  }

  /** Switches to a longer L1 table while the journal is empty, and returns the old one's place. */
  synchronized ClusterRange moveL1(long offset, long[] entries) {
    ClusterRange old = ClusterRange.covering(geometry, l1Offset, (long) count() * Long.BYTES);
    l1Offset = offset;
    l1 = new AtomicLongArray(entries);
    l2.setTableCount(entries.length);
    return old;
  }

  /** Journals the L1 entry before it shows, since a writer that sees it may commit at once. */
  private synchronized void link(int table, long offset) {
    int sector = table / LONGS_PER_SECTOR;
    long[] entries = l1Entries(sector * LONGS_PER_SECTOR, LONGS_PER_SECTOR);
    entries[table % LONGS_PER_SECTOR] = offset | Cluster.SOLE;
    journal.put(~sector, new Journal.Sector(l1Offset + (long) sector * SECTOR_BYTES, entries));
    l1.set(table, offset | Cluster.SOLE);
  }

  /** Part of the L1 table. Entries past its end are empty. */
  long[] l1Entries(int first, int length) {
    return IntStream.range(first, first + length)
        .mapToLong(table -> table < count() ? l1.get(table) : 0)
        .toArray();
  }

  private boolean isWritable(int table) {
    return offsetOf(table) != 0 && (l1.get(table) & Cluster.SOLE) != 0;
  }

  private Cluster decode(long[] entries, long cluster) throws IOException {
    return Cluster.decode(file, geometry, entries, (int) (cluster % geometry.entriesPerSector()));
  }

  private int tableOf(long cluster) {
    return (int) (cluster / geometry.entriesPerTable());
  }

  private long sectorOf(long cluster) {
    return cluster / geometry.entriesPerSector();
  }

  private Object lockOf(int table) {
    return tableLocks[table % LOCK_STRIPES];
  }
}
