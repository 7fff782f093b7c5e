package io.flashfleet.storage.qcow2;

import io.flashfleet.storage.StorageException;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.util.Map;
import java.util.TreeMap;

/**
 * Repairs an image that QEMU left dirty under lazy refcounts. It counts every reference, writes new
 * refcounts past everything in use, and switches to them in the write that clears the dirty bit.
 * Each table is read once, however many snapshots share it, so the file's size bounds the work.
 */
final class RefcountRebuild {
  /** Enough for 4 TiB of 64 KiB clusters, whose counts take 256 MiB of memory. */
  private static final int MAX_CLUSTERS = 1 << 26;

  private static final int PAGE_CLUSTERS = 1 << 12;
  private static final int SNAPSHOT_FIXED_BYTES = 40;
  private static final int MAX_SNAPSHOT_TABLE_BYTES = 64 << 20;

  /** Bits above each count: whether the active tables mark that cluster as sole or as shared. */
  private static final int CLAIMED_SOLE = 1 << 30;

  private static final int CLAIMED_SHARED = 1 << 29;
  private static final int COUNT_MASK = CLAIMED_SHARED - 1;

  private final HostFile file;
  private final Header header;
  private final Geometry geometry;
  private final long maxCount;
  private final int[][] pages = new int[MAX_CLUSTERS / PAGE_CLUSTERS][];
  private final Map<Long, Integer> tableUses = new TreeMap<>();
  private long l1Bytes;
  private long end;

  private RefcountRebuild(HostFile file, Header header) {
    this.file = file;
    this.header = header;
    geometry = header.geometry();
    maxCount = Math.min(COUNT_MASK, (1L << (1 << Math.min(geometry.refcountOrder(), 5))) - 1);
  }

  static void run(HostFile file, Header header) throws IOException {
    RefcountRebuild rebuild = new RefcountRebuild(file, header);
    rebuild.countEverything();
    rebuild.checkClaims();
    rebuild.switchOver();
  }

  private void countEverything() throws IOException {
    count(new ClusterRange(0, 1), 1, 0);
    countL1(header.l1Offset(), header.l1Entries(), true);
    long at = header.snapshotsOffset();
    for (int i = 0; i < header.snapshots(); i++) {
      ByteBuffer snapshot = file.readBytes(at, SNAPSHOT_FIXED_BYTES);
      countL1(snapshot.getLong(0), snapshot.getInt(8), false);
      long names = (long) snapshot.getChar(12) + snapshot.getChar(14);
      long extra = Integer.toUnsignedLong(snapshot.getInt(36));
      at += Geometry.alignUp(SNAPSHOT_FIXED_BYTES + names + extra, 8);
      if (at - header.snapshotsOffset() > MAX_SNAPSHOT_TABLE_BYTES) {
        throw beyondRepair("its snapshot table is too long");
      }
    }
    long tableBytes = at - header.snapshotsOffset();
    count(ClusterRange.covering(geometry, header.snapshotsOffset(), tableBytes), 1, 0);
    for (Map.Entry<Long, Integer> table : tableUses.entrySet()) {
      countL2(table.getKey(), table.getValue());
    }
  }

  private void countL1(long offset, int entries, boolean isActive) throws IOException {
    if (entries == 0) {
      return;
    }
    long bytes = Integer.toUnsignedLong(entries) * Long.BYTES;
    l1Bytes += bytes;
    if (bytes / Long.BYTES > Geometry.MAX_L1_ENTRIES || l1Bytes > file.size()) {
      throw beyondRepair("its L1 tables are too long");
    }
    file.checkTable(geometry, "an L1 table", offset, bytes);
    count(ClusterRange.covering(geometry, offset, bytes), 1, 0);
    for (long entry : file.readLongs(offset, entries)) {
      long table = entry & Cluster.OFFSET_MASK;
      if (table != 0) {
        file.checkTable(geometry, "an L2 table", table, geometry.clusterBytes());
        int claim = isActive ? claim((entry & Cluster.SOLE) != 0) : 0;
        count(new ClusterRange(geometry.clusterOf(table), 1), 1, claim);
        tableUses.merge(table, 1, Integer::sum);
      }
    }
  }

  private void countL2(long offset, int uses) throws IOException {
    boolean isActive = (valueOf(geometry.clusterOf(offset)) & ~COUNT_MASK) != 0;
    long[] entries = file.readLongs(offset, geometry.clusterBytes() / Long.BYTES);
    for (int i = 0; i < geometry.entriesPerTable(); i++) {
      Cluster cluster = Cluster.decode(file, geometry, entries, i);
      int claim = isActive && !cluster.isCompressed() ? claim(cluster.isSole()) : 0;
      count(cluster.hostSpan(geometry), uses, claim);
    }
  }

  private static int claim(boolean isSole) {
    return isSole ? CLAIMED_SOLE : CLAIMED_SHARED;
  }

  private void count(ClusterRange span, int uses, int claim) throws StorageException {
    for (long cluster = span.first(); cluster < span.end(); cluster++) {
      if (cluster >= MAX_CLUSTERS || cluster > geometry.clustersFor(file.size())) {
        throw beyondRepair("cluster " + cluster + " is out of reach");
      }
      int value = valueOf(cluster);
      if ((long) (value & COUNT_MASK) + uses > maxCount) {
        throw beyondRepair("cluster " + cluster + " has too many references");
      }
      int page = (int) cluster / PAGE_CLUSTERS;
      if (pages[page] == null) {
        pages[page] = new int[PAGE_CLUSTERS];
      }
      pages[page][(int) cluster % PAGE_CLUSTERS] = (value + uses) | claim;
      end = Math.max(end, cluster + 1);
    }
  }

  private int valueOf(long cluster) {
    int[] page = cluster < MAX_CLUSTERS ? pages[(int) cluster / PAGE_CLUSTERS] : null;
    return page == null ? 0 : page[(int) cluster % PAGE_CLUSTERS];
  }

  /** A write in place to a cluster that is wrongly marked as sole would alter a snapshot. */
  private void checkClaims() throws StorageException {
    for (long cluster = 0; cluster < end; cluster++) {
      int value = valueOf(cluster);
      if ((value & claim((value & COUNT_MASK) != 1)) != 0) {
        throw beyondRepair("its tables disagree on whether cluster " + cluster + " is shared");
      }
    }
  }

  private void switchOver() throws IOException {
    // The old refcounts stay whole until the switch, for whoever opens the image after a crash.
    long start = Math.max(end, header.refcountTableSpan().end());
    for (long block : Refcounts.readTable(file, header)) {
      if (block > 0 && block < file.size()) {
        start = Math.max(start, geometry.clusterOf(block) + 1);
      }
    }
    RefcountArea area = RefcountArea.plan(file, geometry, start, 0, 0);
    area.write(file, new long[0], cluster -> valueOf(cluster) & COUNT_MASK);
    HeaderSector sector = new HeaderSector(file, geometry);
    sector.setRefcountTable(area.table());
    sector.clearDirtyBit();
    // Persistent bitmaps were not counted, so their clusters are free and their bit must go.
    sector.clearAutoclearBits();
    sector.writeBack();
    file.flush();
  }

  private StorageException beyondRepair(String why) {
    return file.refusal(
        StorageException.Kind.INVALID,
        "was not closed cleanly, and " + why + "; repair it with `qemu-img check -r all`");
  }
}
