package io.flashfleet.storage.qcow2;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.util.NavigableMap;
import java.util.SortedMap;
import java.util.TreeMap;

/**
 * Takes the journal to the image, in the one order that no crash can turn into corruption:
 *
 * <ol>
 *   <li>Write refcounts and the header, then sync. New data and new tables are now durable.
 *   <li>Write the changed L1 and L2 sectors. Each is valid without the others. This is enough to
 *       outlive the process.
 *   <li>Sync again. Only now release the clusters that those sectors unlinked.
 * </ol>
 *
 * <p>Callers that wait together share a commit. One whose write failed can be repeated; for a
 * failed sync, see {@link MetadataViews}.
 */
final class Committer {
  private static final int MAX_WAITING_CLUSTERS = 1 << 14;

  private final HostFile file;
  private final HeaderSector header;
  private final Tables tables;
  private final Journal journal;
  private final ClusterAllocator allocator;

  /** References that the image has dropped, though perhaps not durably. */
  @GuardedBy("this")
  private final NavigableMap<Long, Integer> unlinked = new TreeMap<>();

  private volatile long published;
  private volatile int waitingClusters;

  Committer(HostFile file, HeaderSector header, Tables tables, ClusterAllocator allocator) {
    this.file = file;
    this.header = header;
    this.tables = tables;
    this.allocator = allocator;
    journal = tables.journal();
  }

  /** Steps 1 and 2. */
  void publish() throws IOException {
    long wanted = journal.sequence();
    if (published < wanted) {
      synchronized (this) {
        if (published < wanted) {
          write(journal.group());
        }
      }
    }
  }

  /** All three steps. */
  void flush() throws IOException {
    publish();
    if (waitingClusters == 0) {
      file.flush();
      return;
    }
    synchronized (this) {
      file.flush();
      allocator.release(unlinked);
      allocator.writeBack();
      waitingClusters = 0;
    }
  }

  /** Step 1 alone. */
  void syncAllocations() throws IOException {
    allocator.writeBack();
    header.writeBack();
    file.flush();
  }

  /** Commits early if the journal is full, so a guest that never flushes cannot exhaust memory. */
  void makeRoom() throws IOException {
    if (journal.isFull()) {
      publish();
    }
    if (waitingClusters >= MAX_WAITING_CLUSTERS) {
      flush();
    }
  }

  @GuardedBy("this")
  private void write(Journal.Group group) throws IOException {
    syncAllocations();
    SortedMap<Long, MemorySegment> sectors = new TreeMap<>();
    for (Journal.Sector sector : group.sectors().values()) {
      sectors.put(sector.hostOffset(), HostFile.encode(sector.entries()));
    }
    file.writeSectors(sectors);
    group.sectors().forEach(tables::retire);
    journal.retireUnlinked(group);
    for (ClusterRange span : group.unlinked()) {
      for (long cluster = span.first(); cluster < span.end(); cluster++) {
        unlinked.merge(cluster, 1, Integer::sum);
      }
    }
    waitingClusters = unlinked.size();
    published = group.sequence();
  }
}
