package io.flashfleet.storage.qcow2;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.util.BitSet;
import java.util.NavigableMap;

/** Hands out the lowest free host clusters, and takes them back. */
final class ClusterAllocator {
  /**
   * Clusters for guest data.
   *
   * @param isBlank whether they lie past all that the file has ever held, and so read as zeroes
   */
  record Allocation(ClusterRange span, boolean isBlank) {}

  private final HostFile file;
  private final Geometry geometry;
  private final HeaderSector header;
  private final Journal journal;
  private final MetadataClusters metadata;

  @GuardedBy("this")
  private final Refcounts refcounts;

  /** Refcount pages with no free cluster, which the search skips after the cursor moves back. */
  @GuardedBy("this")
  private final BitSet fullPages = new BitSet();

  /** No cluster below this one is free. */
  @GuardedBy("this")
  private long cursor;

  @GuardedBy("this")
  private long firstBlank;

  ClusterAllocator(HostFile file, Header found, HeaderSector header, Tables tables)
      throws IOException {
    this.file = file;
    this.header = header;
    geometry = found.geometry();
    journal = tables.journal();
    metadata = new MetadataClusters(file);
    metadata.add(new ClusterRange(0, 1));
    metadata.add(found.l1Span());
    metadata.add(ClusterRange.covering(geometry, found.snapshotsOffset(), found.snapshots()));
    for (int table = 0; table < tables.count(); table++) {
      if (tables.offsetOf(table) != 0) {
        metadata.add(new ClusterRange(geometry.clusterOf(tables.offsetOf(table)), 1));
      }
    }
    refcounts = new Refcounts(file, found, metadata);
    firstBlank = file.grows() ? geometry.clustersFor(file.size()) : Long.MAX_VALUE;
  }

  /** Allocates at least one cluster and at most {@code wanted}. */
  synchronized Allocation allocate(long wanted) throws IOException {
    long first = firstFree();
    long count = 1;
    while (count < wanted && isFree(first + count)) {
      count++;
    }
    Allocation allocation = new Allocation(new ClusterRange(first, count), first >= firstBlank);
    take(allocation.span());
    return allocation;
  }

  /** Writes a table to new, consecutive clusters. */
  ClusterRange writeTable(MemorySegment content) throws IOException {
    ClusterRange place = allocateExactly(geometry.clustersFor(content.byteSize()));
    try {
      file.write(geometry.offsetOf(place.first()), content);
    } catch (IOException e) {
      journal.unlink(place);
      throw e;
    }
    metadata.add(place);
    return place;
  }

  /** Queues an old table's clusters to be freed, once the table that replaces it is durable. */
  void unlinkTable(ClusterRange place) {
    metadata.remove(place);
    journal.unlink(place);
  }

  /** Fails if a write of guest data to this range would land on metadata. */
  void checkDataRange(long offset, long length) throws IOException {
    metadata.requireNone(ClusterRange.covering(geometry, offset, length));
  }

  /**
   * Drops references, given by cluster, and punches out the clusters that become free. References
   * leave the map as they are dropped, so that a failed call can be repeated. One thread at a time.
   */
  void release(NavigableMap<Long, Integer> references) throws IOException {
    while (!references.isEmpty()) {
      long first = references.firstKey();
      long freed = 0;
      while (isLastUse(first + freed, references.getOrDefault(first + freed, 0))) {
        freed++;
      }
      // Punched before their refcounts drop, so that no new write can have been given them.
      file.trim(geometry.offsetOf(first), geometry.offsetOf(freed));
      for (long cluster = first; cluster < first + Math.max(1, freed); cluster++) {
        drop(cluster, references.getOrDefault(cluster, 0));
        references.remove(cluster);
      }
    }
  }

  synchronized void writeBack() throws IOException {
    refcounts.writeBack();
  }

  private synchronized boolean isLastUse(long cluster, int references) throws IOException {
    if (references == 0 || refcounts.get(cluster) != references) {
      return false;
    }
    metadata.requireNone(new ClusterRange(cluster, 1));
    return true;
  }

  private synchronized void drop(long cluster, int references) throws IOException {
    long count = refcounts.get(cluster);
    if (Long.compareUnsigned(count, references) < 0) {
      throw file.damaged("cluster " + cluster + " has more references than its refcount");
    }
    refcounts.set(cluster, count - references);
    if (count == references) {
      cursor = Math.min(cursor, cluster);
      fullPages.clear((int) (cluster / refcounts.perPage()));
    }
  }

  private synchronized ClusterRange allocateExactly(long count) throws IOException {
    long first = firstFree();
    long end = (long) refcounts.blockCount() * geometry.refcountsPerBlock();
    for (long cluster = first; cluster < end && hasRoomFor(cluster); cluster++) {
      if (!isFree(cluster)) {
        first = cluster + 1;
      } else if (cluster + 1 - first == count) {
        ClusterRange span = new ClusterRange(first, count);
        take(span);
        return span;
      }
    }
    return extend(count);
  }

  @GuardedBy("this")
  private long firstFree() throws IOException {
    int perPage = refcounts.perPage();
    while (true) {
      file.requireRoom(geometry.offsetOf(cursor + 1));
      if (!refcounts.tableReaches(cursor)) {
        extend(0);
      } else if (!refcounts.hasBlockFor(cursor)) {
        addBlock();
      }
      int page = (int) (cursor / perPage);
      long pageEnd = (page + 1L) * perPage;
      if (!fullPages.get(page)) {
        while (cursor < pageEnd && refcounts.get(cursor) != 0) {
          cursor++;
        }
        if (cursor < pageEnd) {
          file.requireRoom(geometry.offsetOf(cursor + 1));
          return cursor;
        }
        fullPages.set(page);
      }
      cursor = pageEnd;
    }
  }

  @GuardedBy("this")
  private void addBlock() throws IOException {
    ClusterRange block = new ClusterRange(cursor, 1);
    metadata.requireNone(block);
    firstBlank = Math.max(firstBlank, block.end());
    refcounts.addBlockAt(cursor);
    metadata.add(block);
  }

  /** Grows the refcount structure at its end, and returns {@code count} clusters from there. */
  @GuardedBy("this")
  private ClusterRange extend(long count) throws IOException {
    int firstBlock = refcounts.blockCount();
    long start = (long) firstBlock * geometry.refcountsPerBlock();
    RefcountArea area = RefcountArea.plan(file, geometry, start, firstBlock, count);
    metadata.requireNone(new ClusterRange(start, area.payload().end() - start));
    firstBlank = Math.max(firstBlank, area.payload().end());
    ClusterRange oldTable = refcounts.extend(area);
    header.setRefcountTable(area.table());
    metadata.add(area.blocks());
    metadata.add(area.table());
    unlinkTable(oldTable);
    return area.payload();
  }

  @GuardedBy("this")
  private boolean isFree(long cluster) throws IOException {
    return hasRoomFor(cluster) && refcounts.hasBlockFor(cluster) && refcounts.get(cluster) == 0;
  }

  private boolean hasRoomFor(long cluster) {
    return file.grows() || geometry.offsetOf(cluster + 1) <= file.size();
  }

  @GuardedBy("this")
  private void take(ClusterRange span) throws IOException {
    metadata.requireNone(span);
    firstBlank = Math.max(firstBlank, span.end());
    for (long cluster = span.first(); cluster < span.end(); cluster++) {
      refcounts.set(cluster, 1);
    }
  }
}
