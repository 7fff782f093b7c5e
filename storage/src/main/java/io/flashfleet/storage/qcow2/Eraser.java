package io.flashfleet.storage.qcow2;

import static io.flashfleet.storage.qcow2.Geometry.alignDown;
import static io.flashfleet.storage.qcow2.Geometry.alignUp;

import java.io.IOException;
import java.lang.foreign.MemorySegment;

/**
 * Trims and zeroes, by changing entries wherever the format allows. Neither ever uncovers the
 * backing layer. Callers have the clusters to themselves.
 */
record Eraser(
    Geometry geometry, Tables tables, DiskMap map, DataWriter writer, ClusterAllocator allocator) {
  enum Goal {
    /** Free what can be freed, and leave the rest as it is. */
    TRIM,
    ZERO_AND_FREE,
    ZERO_AND_KEEP
  }

  /** Erases a range that one L2 table maps. */
  void erase(long from, long to, Goal goal) throws IOException {
    if (!tables.hasTableFor(geometry.clusterOf(from))
        && (goal == Goal.TRIM || !map.isOverBacking(from))) {
      return;
    }
    for (long at = from; at < to; ) {
      long next = Math.min(to, alignUp(at + 1, geometry.clusterBytes()));
      eraseInCluster(at, next, goal);
      at = next;
    }
  }

  private void eraseInCluster(long from, long to, Goal goal) throws IOException {
    long index = geometry.clusterOf(from);
    int unit = tables.get(index).isCompressed() ? geometry.clusterBytes() : geometry.unitBytes();
    long first = alignUp(from, unit);
    long last = alignDown(to, unit);
    // Version 2 has no zero flag: all it can do is to deallocate.
    boolean canMark =
        geometry.version() > 2 || (goal != Goal.ZERO_AND_KEEP && !map.isOverBacking(first));
    if (first < last && canMark) {
      mark(index, first, last, goal);
    } else {
      first = to;
      last = to;
    }
    if (goal != Goal.TRIM) {
      writeZeroes(from, first);
      writeZeroes(last, to);
    }
  }

  private void mark(long index, long from, long to, Goal goal) throws IOException {
    Cluster before = tables.get(index);
    int parts = geometry.parts(from, to);
    if (goal == Goal.TRIM || !map.isOverBacking(from)) {
      parts &= before.allocated();
    }
    int allocated = before.allocated() & ~parts;
    boolean keepsSpace = allocated != 0 || (goal == Goal.ZERO_AND_KEEP && before.isSole());
    Cluster after;
    if (keepsSpace) {
      after =
          new Cluster(before.hostOffset(), 0, before.isSole(), allocated, before.zero() | parts);
    } else if (map.isOverBacking(geometry.offsetOf(index))) {
      after = new Cluster(0, 0, false, 0, before.zero() | parts);
    } else {
      after = before.hostOffset() == 0 ? before : Cluster.UNALLOCATED;
    }
    if (!after.equals(before)) {
      tables.makeWritable(index, allocator);
      tables.set(index, after);
      if (!keepsSpace) {
        tables.journal().unlink(before.hostSpan(geometry));
      }
    }
  }

  private void writeZeroes(long from, long to) throws IOException {
    if (!map.runs(from, to - from).stream().allMatch(run -> run.kind() == MappedRange.Kind.ZERO)) {
      writer.write(from, MemorySegment.ofArray(new byte[(int) (to - from)]));
    }
  }
}
