package io.flashfleet.storage.qcow2;

import io.flashfleet.storage.qcow2.MappedRange.Kind;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;

/** Finds how ranges of the disk are stored. All past the backing layer's end reads as zeroes. */
record DiskMap(Geometry geometry, Tables tables, long backingBytes) {

  /** Whether leaving the disk unallocated at this offset would show the backing layer. */
  boolean isOverBacking(long offset) {
    return offset < backingBytes;
  }

  List<MappedRange> runs(long offset, long length) throws IOException {
    List<MappedRange> runs = new ArrayList<>();
    for (long at = offset; at < offset + length; at = runs.getLast().end()) {
      MappedRange next = runAt(at, offset + length);
      runs.add(
          !runs.isEmpty() && runs.getLast().isContinuedBy(next)
              ? runs.removeLast().plus(next)
              : next);
    }
    return runs;
  }

  /** The run at an offset, up to the end of its cluster, or of its table if that is missing. */
  MappedRange runAt(long offset, long limit) throws IOException {
    long index = geometry.clusterOf(offset);
    return tables.hasTableFor(index)
        ? inCluster(offset, limit, tables.get(index))
        : inMissingTable(offset, limit);
  }

  /** As {@code Image.heldRun}. Without {@code mayWait}, returns 0 rather than read a table. */
  long heldRun(long offset, long length, boolean mayWait) throws IOException {
    long limit = offset + length;
    boolean isHeld = true;
    long at = offset;
    while (at < limit) {
      long index = geometry.clusterOf(at);
      MappedRange run;
      if (!isOverBacking(at)) {
        run = unallocated(at, limit, Cluster.UNALLOCATED);
      } else if (!tables.hasTableFor(index)) {
        run = inMissingTable(at, limit);
      } else {
        Cluster cluster = mayWait ? tables.get(index) : tables.getIfKnown(index);
        if (cluster == null) {
          return 0;
        }
        run = inCluster(at, limit, cluster);
      }
      if (at > offset && isHeld != (run.kind() != Kind.BACKING)) {
        break;
      }
      isHeld = run.kind() != Kind.BACKING;
      at = run.end();
    }
    return isHeld ? at - offset : offset - at;
  }

  private MappedRange inMissingTable(long offset, long limit) {
    long end = Math.min(limit, Geometry.alignUp(offset + 1, geometry.tableSpan()));
    return unallocated(offset, end, Cluster.UNALLOCATED);
  }

  private MappedRange inCluster(long offset, long limit, Cluster cluster) {
    int part = geometry.partOf(offset);
    boolean isAllocated = (cluster.allocated() >>> part & 1) != 0;
    boolean isZero = (cluster.zero() >>> part & 1) != 0;
    int alike =
        isAllocated
            ? cluster.allocated()
            : isZero ? cluster.zero() : ~(cluster.allocated() | cluster.zero());
    int endPart = part + Integer.numberOfTrailingZeros(~(alike >>> part));
    long start = Geometry.alignDown(offset, geometry.clusterBytes());
    long end = Math.min(limit, start + (long) endPart * geometry.partBytes());
    if (isAllocated) {
      Kind kind = cluster.isCompressed() ? Kind.COMPRESSED : Kind.DATA;
      return new MappedRange(
          kind, offset, end - offset, cluster, cluster.hostOffset() + offset - start);
    }
    return isZero
        ? new MappedRange(Kind.ZERO, offset, end - offset, cluster, 0)
        : unallocated(offset, end, cluster);
  }

  private MappedRange unallocated(long offset, long end, Cluster cluster) {
    return isOverBacking(offset)
        ? new MappedRange(Kind.BACKING, offset, Math.min(end, backingBytes) - offset, cluster, 0)
        : new MappedRange(Kind.ZERO, offset, end - offset, cluster, 0);
  }
}
