package io.flashfleet.storage.qcow2;

import static io.flashfleet.storage.BlockDevice.SECTOR_BYTES;
import static io.flashfleet.storage.qcow2.Geometry.alignUp;

import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.StorageException.Kind;
import java.io.IOException;
import java.lang.foreign.MemorySegment;

/** Makes every change to a writable image, under the clusters' locks, and bounds the journal. */
final class DiskEditor {
  /** A long trim locks this many clusters at a time. */
  private static final int ERASE_STEP_CLUSTERS = 1024;

  private interface Change {
    void make() throws IOException;
  }

  private final HostFile file;
  private final Header found;
  private final Geometry geometry;
  private final HeaderSector header;
  private final Tables tables;
  private final ClusterLocks locks;
  private final ClusterAllocator allocator;
  private final Committer committer;
  private final DataWriter writer;
  private final Eraser eraser;
  private volatile boolean hasBegun;

  DiskEditor(
      HostFile file,
      Header found,
      Tables tables,
      DiskMap map,
      DiskReader reader,
      ClusterLocks locks)
      throws IOException {
    this.file = file;
    this.found = found;
    this.tables = tables;
    this.locks = locks;
    geometry = found.geometry();
    header = new HeaderSector(file, geometry);
    allocator = new ClusterAllocator(file, found, header, tables);
    committer = new Committer(file, header, tables, allocator);
    writer = new DataWriter(file, geometry, tables, map, reader, allocator);
    eraser = new Eraser(geometry, tables, map, writer, allocator);
  }

  void write(long offset, MemorySegment source) throws IOException {
    begin();
    try (var _ = locks.shared(offset, source.byteSize())) {
      if (writer.tryWriteInPlace(offset, source)) {
        return;
      }
    }
    remap(offset, source.byteSize(), () -> writer.write(offset, source));
  }

  void erase(long from, long to, long diskBytes, Eraser.Goal goal) throws IOException {
    begin();
    // The disk's last cluster may be partial, and is then erased whole.
    long end = to == diskBytes && from < to ? alignUp(to, geometry.clusterBytes()) : to;
    long step = geometry.offsetOf(Math.min(ERASE_STEP_CLUSTERS, geometry.entriesPerTable()));
    for (long at = from; at < end; at = alignUp(at + 1, step)) {
      long start = at;
      long stop = Math.min(end, alignUp(at + 1, step));
      remap(start, stop - start, () -> eraser.erase(start, stop, goal));
    }
  }

  /** The header gets the new size last, once all of the new range durably reads as zeroes. */
  void grow(long oldBytes, long newBytes) throws IOException {
    if (newBytes > geometry.maxDiskBytes()) {
      throw file.refusal(
          Kind.INVALID, "cannot pass " + geometry.maxDiskBytes() + " bytes with its cluster size");
    }
    if (geometry.version() == 2 && found.snapshots() > 0) {
      throw file.refusal(
          Kind.UNSUPPORTED,
          "is a version 2 image with internal snapshots, which cannot grow;"
              + " upgrade it with `qemu-img amend -o compat=1.1`");
    }
    begin();
    int tableCount = (int) geometry.tablesFor(newBytes);
    if (tableCount > tables.count()) {
      remap(0, geometry.maxDiskBytes(), () -> lengthenL1(tableCount));
    }
    erase(oldBytes, newBytes, newBytes, Eraser.Goal.ZERO_AND_FREE);
    committer.flush();
    header.setDiskBytes(newBytes);
    committer.syncAllocations();
  }

  void publish() throws IOException {
    committer.publish();
  }

  void flush() throws IOException {
    committer.flush();
  }

  /** Leaves the image without leaks, and with a whole last cluster in case it moves to a device. */
  void finish() throws IOException {
    if (hasBegun) {
      committer.flush();
      long end = alignUp(file.size(), geometry.clusterBytes());
      if (file.grows() && end > file.size()) {
        file.write(end - SECTOR_BYTES, MemorySegment.ofArray(new byte[SECTOR_BYTES]));
      }
      committer.syncAllocations();
    }
  }

  private void lengthenL1(int tableCount) throws IOException {
    committer.flush();
    long[] entries = tables.l1Entries(0, tableCount);
    long offset = geometry.offsetOf(allocator.writeTable(HostFile.encode(entries)).first());
    committer.syncAllocations();
    header.setL1(offset, tableCount);
    allocator.unlinkTable(tables.moveL1(offset, entries));
  }

  /** Clears the autoclear bits before the first change, since opening alone must write nothing. */
  private void begin() throws IOException {
    if (!hasBegun) {
      synchronized (this) {
        if (!hasBegun) {
          header.clearAutoclearBits();
          committer.syncAllocations();
          hasBegun = true;
        }
      }
    }
  }

  private void remap(long offset, long length, Change change) throws IOException {
    committer.makeRoom();
    try (var _ = locks.exclusive(offset, length)) {
      try {
        change.make();
      } catch (StorageException e) {
        if (e.kind() != Kind.NO_SPACE) {
          throw e;
        }
        // Clusters that were trimmed become free only with a flush.
        committer.flush();
        change.make();
      }
    }
  }
}
