package io.flashfleet.storage.qcow2;

import static io.flashfleet.storage.BlockDevice.SECTOR_BYTES;

/**
 * The sizes that follow from an image's header.
 *
 * <p>Every cluster is treated as 32 parts, one bit each in a mask. With extended L2 entries the
 * parts are the subclusters. Without them, all parts of a cluster are always in the same state.
 */
record Geometry(int version, int clusterBits, int refcountOrder, boolean hasSubclusters) {
  static final int LONGS_PER_SECTOR = SECTOR_BYTES / Long.BYTES;
  static final int ALL_PARTS = -1;

  /** QEMU's limit, 32 MiB. */
  static final int MAX_L1_ENTRIES = 4 << 20;

  /** QEMU's limit, 8 MiB. */
  static final int MAX_REFCOUNT_TABLE_ENTRIES = 1 << 20;

  int clusterBytes() {
    return 1 << clusterBits;
  }

  int partBytes() {
    return clusterBytes() / Integer.SIZE;
  }

  /** The least that can be allocated or marked as zeroes. */
  int unitBytes() {
    return hasSubclusters ? partBytes() : clusterBytes();
  }

  long clusterOf(long offset) {
    return offset >>> clusterBits;
  }

  long offsetOf(long cluster) {
    return cluster << clusterBits;
  }

  long clustersFor(long bytes) {
    return Math.ceilDiv(bytes, clusterBytes());
  }

  boolean isAligned(long offset) {
    return (offset & (clusterBytes() - 1)) == 0;
  }

  int partOf(long offset) {
    return (int) (offset & (clusterBytes() - 1)) / partBytes();
  }

  /** The mask of the parts that a range within one cluster touches. */
  int parts(long from, long to) {
    return (ALL_PARTS << partOf(from)) & (ALL_PARTS >>> (Integer.SIZE - 1 - partOf(to - 1)));
  }

  int longsPerEntry() {
    return hasSubclusters ? 2 : 1;
  }

  int entriesPerSector() {
    return LONGS_PER_SECTOR / longsPerEntry();
  }

  int sectorsPerTable() {
    return clusterBytes() / SECTOR_BYTES;
  }

  int entriesPerTable() {
    return sectorsPerTable() * entriesPerSector();
  }

  /** How much of the disk one L2 table maps. */
  long tableSpan() {
    return offsetOf(entriesPerTable());
  }

  long tablesFor(long diskBytes) {
    return Math.ceilDiv(diskBytes, tableSpan());
  }

  long maxDiskBytes() {
    return MAX_L1_ENTRIES * tableSpan();
  }

  int refcountsPerBlock() {
    return (clusterBytes() * Byte.SIZE) >> refcountOrder;
  }

  static long alignDown(long value, long unit) {
    return value - value % unit;
  }

  static long alignUp(long value, long unit) {
    return Math.ceilDiv(value, unit) * unit;
  }
}
