package io.flashfleet.storage.qcow2;

import static java.util.Objects.requireNonNull;

import io.flashfleet.storage.BlockDevice;
import io.flashfleet.storage.Extent;
import io.flashfleet.storage.qcow2.HostFile.Transfer;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.util.ArrayList;
import java.util.List;
import org.jspecify.annotations.Nullable;

/** Reads the disk. Callers hold the {@link ClusterLocks} of what they read. */
final class DiskReader {
  /** Keeps one status query short, whatever its length. */
  private static final int MAX_STATUS_STEPS = 1 << 16;

  private final HostFile file;
  private final Geometry geometry;
  private final DiskMap map;
  private final CompressedClusters compressed;
  private final @Nullable BlockDevice backing;
  private volatile @Nullable BlockDevice fillSource;

  DiskReader(HostFile file, Header header, DiskMap map, @Nullable BlockDevice backing) {
    this.file = file;
    this.map = map;
    this.backing = backing;
    geometry = header.geometry();
    compressed = new CompressedClusters(file, header);
    fillSource = backing;
  }

  void fillFrom(BlockDevice backingContent) {
    fillSource = backingContent;
  }

  void read(long offset, MemorySegment target) throws IOException {
    read(offset, target, backing);
  }

  /** Reads the content that copy-on-write has to carry over. */
  void readFill(long offset, MemorySegment target) throws IOException {
    read(offset, target, fillSource);
  }

  private void read(long offset, MemorySegment target, @Nullable BlockDevice below)
      throws IOException {
    List<Transfer> transfers = new ArrayList<>();
    for (MappedRange run : map.runs(offset, target.byteSize())) {
      MemorySegment slice = target.asSlice(run.offset() - offset, run.length());
      switch (run.kind()) {
        case DATA ->
            transfers.add(new Transfer(run.hostOffset(), run.offset() - offset, run.length()));
        case COMPRESSED -> {
          long within = run.offset() % geometry.clusterBytes();
          slice.copyFrom(compressed.content(run.cluster()).asSlice(within, run.length()));
        }
        case ZERO -> slice.fill((byte) 0);
        case BACKING -> requireNonNull(below).read(run.offset(), slice);
      }
    }
    file.transfer(false, target, transfers);
  }

  List<Extent> status(long offset, long length) throws IOException {
    List<Extent> extents = new ArrayList<>();
    long at = offset;
    for (int step = 0; step < MAX_STATUS_STEPS && at < offset + length; step++) {
      MappedRange run = map.runAt(at, offset + length);
      if (run.kind() == MappedRange.Kind.BACKING) {
        // One question to the layer below for each gap, not for each cluster.
        long limit = Math.min(offset + length - at, geometry.tableSpan());
        long gap = Math.max(run.length(), -map.heldRun(at, limit, true));
        for (Extent extent : requireNonNull(backing).blockStatus(at, gap)) {
          at += append(extents, extent);
        }
        step += (int) geometry.clustersFor(gap) / Long.SIZE;
      } else if (run.kind() == MappedRange.Kind.ZERO) {
        at += append(extents, new Extent(run.length(), run.cluster().hostOffset() == 0, true));
      } else {
        at += append(extents, Extent.data(run.length()));
      }
    }
    return extents;
  }

  private static long append(List<Extent> extents, Extent next) {
    long length = next.length();
    if (!extents.isEmpty()
        && extents.getLast().isHole() == next.isHole()
        && extents.getLast().isZero() == next.isZero()) {
      length += extents.removeLast().length();
    }
    extents.add(new Extent(length, next.isHole(), next.isZero()));
    return next.length();
  }
}
