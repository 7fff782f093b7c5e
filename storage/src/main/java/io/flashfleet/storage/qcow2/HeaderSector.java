package io.flashfleet.storage.qcow2;

import static io.flashfleet.storage.BlockDevice.SECTOR_BYTES;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.nio.ByteBuffer;

/**
 * The first sector of a writable image. It holds every field that we change, so each change is
 * atomic. A change is made only once what it points to is durable, and may be stored at any time.
 */
final class HeaderSector {
  private final HostFile file;
  private final Geometry geometry;

  @GuardedBy("this")
  private final ByteBuffer bytes;

  @GuardedBy("this")
  private boolean changed;

  HeaderSector(HostFile file, Geometry geometry) throws IOException {
    this.file = file;
    this.geometry = geometry;
    bytes = file.readBytes(0, SECTOR_BYTES);
  }

  synchronized void setDiskBytes(long size) {
    bytes.putLong(Header.DISK_SIZE, size);
    changed = true;
  }

  synchronized void setL1(long offset, int entries) {
    bytes.putLong(Header.L1_OFFSET, offset).putInt(Header.L1_ENTRIES, entries);
    changed = true;
  }

  synchronized void setRefcountTable(ClusterRange table) {
    bytes.putLong(Header.REFCOUNT_TABLE_OFFSET, geometry.offsetOf(table.first()));
    bytes.putInt(Header.REFCOUNT_TABLE_CLUSTERS, (int) table.count());
    changed = true;
  }

  synchronized void clearDirtyBit() {
    bytes.putLong(Header.INCOMPATIBLE, bytes.getLong(Header.INCOMPATIBLE) & ~Header.DIRTY);
    changed = true;
  }

  /** We maintain no autoclear feature, not even bitmaps, so none may outlive our first write. */
  synchronized void clearAutoclearBits() {
    if (geometry.version() > 2 && bytes.getLong(Header.AUTOCLEAR) != 0) {
      bytes.putLong(Header.AUTOCLEAR, 0);
      changed = true;
    }
  }

  synchronized void writeBack() throws IOException {
    if (changed) {
      file.write(0, MemorySegment.ofBuffer(bytes));
      changed = false;
    }
  }
}
