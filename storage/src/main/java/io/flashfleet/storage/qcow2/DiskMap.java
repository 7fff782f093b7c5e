package io.flashfleet.storage.qcow2;

import io.flashfleet.storage.qcow2.Run.Kind;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;

/** Turns ranges of the disk into runs. Whatever lies past the backing layer's end is zeroes. */
final class DiskMap {
  private final Geometry geometry;
  private final Tables tables;
  private final long backingBytes;

  DiskMap(Geometry geometry, Tables tables, long backingBytes) {
    this.geometry = geometry;
    this.tables = tables;
    this.backingBytes = backingBytes;
  }

  /** Whether leaving the disk unallocated at this offset would show the backing layer. */
  boolean isOverBacking(long offset) {
    return offset < backingBytes;
  }

  List<Run> runs(long offset, long length) throws IOException {
    List<Run> runs = new ArrayList<>();
    for (long at = offset; at < offset + length; at = runs.getLast().end()) {
      Run next = runAt(at, offset + length);
      runs.add(
          !runs.isEmpty() && runs.getLast().isContinuedBy(next)
              ? runs.removeLast().plus(next)
              : next);
    }
    return runs;
  }

  /** The run at an offset, up to the end of its cluster, or of its table if that is missing. */
  Run runAt(long offset, long limit) throws IOException {
    long index = geometry.clusterOf(offset);
    return tables.hasTableFor(index)
        ? inCluster(offset, limit, tables.get(index))
        : inMissingTable(offset, limit);
  }

  /** See {@link io.flashfleet.storage.Image#heldRun}. Gives 0 if it must but may not wait. */
  long heldRun(long offset, long length, boolean mayWait) throws IOException {
    long limit = offset + length;
    boolean isHeld = true;
    long at = offset;
    while (at < limit) {
      long index = geometry.clusterOf(at);
      Run run;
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

  private Run inMissingTable(long offset, long limit) {
    long end = Math.min(limit, Geometry.alignUp(offset + 1, geometry.tableSpan()));
    return unallocated(offset, end, Cluster.UNALLOCATED);
  }

  private Run inCluster(long offset, long limit, Cluster cluster) {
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
      return new Run(kind, offset, end - offset, cluster, cluster.hostOffset() + offset - start);
    }
    return isZero
        ? new Run(Kind.ZERO, offset, end - offset, cluster, 0)
        : unallocated(offset, end, cluster);
  }

  private Run unallocated(long offset, long end, Cluster cluster) {
    return isOverBacking(offset)
        ? new Run(Kind.BACKING, offset, Math.min(end, backingBytes) - offset, cluster, 0)
        : new Run(Kind.ZERO, offset, end - offset, cluster, 0);
  }
}
