package io.flashfleet.storage.qcow2;

import static io.flashfleet.storage.qcow2.Geometry.alignDown;
import static io.flashfleet.storage.qcow2.Geometry.alignUp;
import static java.lang.foreign.ValueLayout.JAVA_BYTE;

import io.flashfleet.storage.qcow2.ClusterAllocator.Allocation;
import io.flashfleet.storage.qcow2.HostFile.Transfer;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.util.ArrayList;
import java.util.List;

/** Writes guest data: in place where it can, else by copy-on-write. */
record DataWriter(
    HostFile file,
    Geometry geometry,
    Tables tables,
    DiskMap map,
    DiskReader reader,
    ClusterAllocator allocator) {

  /** Writes only if no entry has to change. The caller may share the clusters with others. */
  boolean tryWriteInPlace(long offset, MemorySegment source) throws IOException {
    List<Transfer> transfers = new ArrayList<>();
    for (MappedRange run : map.runs(offset, source.byteSize())) {
      if (!run.isWritableInPlace()) {
        return false;
      }
      transfers.add(new Transfer(run.hostOffset(), run.offset() - offset, run.length()));
    }
    transfer(source, transfers);
    return true;
  }

  /** Allocates, fills and links as needed. The caller has the clusters to itself. */
  void write(long offset, MemorySegment source) throws IOException {
    Write write = new Write(offset, source);
    try {
      write.allocate();
      write.store();
      write.link();
    } finally {
      write.releaseUnlinked();
    }
  }

  private void transfer(MemorySegment source, List<Transfer> transfers) throws IOException {
    for (Transfer transfer : transfers) {
      allocator.checkDataRange(transfer.offset(), transfer.length());
    }
    file.transfer(true, source, transfers);
  }

  /** One allocating write. Only its first and last clusters can need copy-on-write fill. */
  private final class Write {
    private final long offset;
    private final long end;
    private final MemorySegment source;
    private final long firstCluster;
    private final Cluster[] old;
    private final long[] hostOffsets;
    private final boolean[] blank;
    private final long filledStart;
    private final long filledEnd;
    private int linked;

    Write(long offset, MemorySegment source) throws IOException {
      this.offset = offset;
      this.source = source;
      end = offset + source.byteSize();
      firstCluster = geometry.clusterOf(offset);
      old = new Cluster[(int) (geometry.clustersFor(end) - firstCluster)];
      hostOffsets = new long[old.length];
      blank = new boolean[old.length];
      for (int i = 0; i < old.length; i++) {
        tables.makeWritable(firstCluster + i, allocator);
        old[i] = tables.get(firstCluster + i);
      }
      filledStart = filledStart(old[0]);
      filledEnd = filledEnd(old[old.length - 1]);
    }

    /** Where fill starts: at the allocation unit, or earlier if a shared cluster must be copied. */
    private long filledStart(Cluster first) {
      long start = isInPlace(first, offset) ? offset : alignDown(offset, geometry.unitBytes());
      if (first.isSole()) {
        return start;
      }
      long unallocatedParts = Integer.numberOfTrailingZeros(first.allocated());
      return Math.min(start, startOf(0) + unallocatedParts * geometry.partBytes());
    }

    private long filledEnd(Cluster last) {
      long stop = isInPlace(last, end - 1) ? end : alignUp(end, geometry.unitBytes());
      if (last.isSole()) {
        return stop;
      }
      long unallocatedParts = Integer.numberOfLeadingZeros(last.allocated());
      return Math.max(stop, startOf(old.length) - unallocatedParts * geometry.partBytes());
    }

    private boolean isInPlace(Cluster cluster, long at) {
      return cluster.isSole() && (cluster.allocated() >>> geometry.partOf(at) & 1) != 0;
    }

    void allocate() throws IOException {
      int i = 0;
      while (i < old.length) {
        if (old[i].isSole()) {
          hostOffsets[i] = old[i].hostOffset();
          i++;
          continue;
        }
        int wanted = 1;
        while (i + wanted < old.length && !old[i + wanted].isSole()) {
          wanted++;
        }
        Allocation allocation = allocator.allocate(wanted);
        ClusterRange span = allocation.span();
        for (long cluster = span.first(); cluster < span.end(); cluster++) {
          blank[i] = allocation.isBlank();
          hostOffsets[i++] = geometry.offsetOf(cluster);
        }
      }
    }

    void store() throws IOException {
      if (filledStart == offset && filledEnd == end) {
        store(offset, source);
        return;
      }
      MemorySegment whole = MemorySegment.ofArray(new byte[(int) (filledEnd - filledStart)]);
      MemorySegment head = whole.asSlice(0, offset - filledStart);
      MemorySegment tail = whole.asSlice(end - filledStart);
      if (old.length == 1 && filledStart < offset && end < filledEnd) {
        // One read for both head and tail is cheaper than two, though the middle is not needed.
        reader.readFill(filledStart, whole);
      } else {
        reader.readFill(filledStart, head);
        reader.readFill(end, tail);
      }
      whole.asSlice(head.byteSize()).copyFrom(source);
      long from = blank[0] && isZeroes(head) ? offset : filledStart;
      long to = blank[old.length - 1] && isZeroes(tail) ? end : filledEnd;
      store(from, whole.asSlice(from - filledStart, to - from));
    }

    private void store(long from, MemorySegment data) throws IOException {
      List<Transfer> transfers = new ArrayList<>();
      for (int i = 0; i < old.length; i++) {
        long start = Math.max(from, startOf(i));
        long length = Math.min(from + data.byteSize(), startOf(i + 1)) - start;
        if (i > 0 && hostOffsets[i] == hostOffsets[i - 1] + geometry.clusterBytes()) {
          Transfer last = transfers.removeLast();
          transfers.add(new Transfer(last.offset(), last.position(), last.length() + length));
        } else {
          transfers.add(new Transfer(hostOffsets[i] + start - startOf(i), start - from, length));
        }
      }
      transfer(data, transfers);
    }

    void link() throws IOException {
      for (; linked < old.length; linked++) {
        Cluster before = old[linked];
        long from = Math.max(filledStart, startOf(linked));
        int parts = geometry.parts(from, Math.min(filledEnd, startOf(linked + 1)));
        Cluster after =
            new Cluster(
                hostOffsets[linked], 0, true, before.allocated() | parts, before.zero() & ~parts);
        if (!after.equals(before)) {
          tables.set(firstCluster + linked, after);
        }
        if (!before.isSole()) {
          tables.journal().unlink(before.hostSpan(geometry));
        }
      }
    }

    /** After a failure, frees the clusters that were allocated but never linked into a table. */
    void releaseUnlinked() {
      for (int i = linked; i < old.length; i++) {
        if (!old[i].isSole() && hostOffsets[i] != 0) {
          tables.journal().unlink(new ClusterRange(geometry.clusterOf(hostOffsets[i]), 1));
        }
      }
    }

    private long startOf(int index) {
      return geometry.offsetOf(firstCluster + index);
    }
  }

  /** Compares the memory with itself shifted by one byte, which matches only if all are equal. */
  private static boolean isZeroes(MemorySegment bytes) {
    long size = bytes.byteSize();
    return size == 0
        || (bytes.get(JAVA_BYTE, 0) == 0
            && MemorySegment.mismatch(bytes, 0, size - 1, bytes, 1, size) < 0);
  }
}
