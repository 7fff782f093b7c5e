package io.flashfleet.migration.incoming;

import io.flashfleet.cache.CachedDisk;
import io.flashfleet.cache.DiskOptions;
import io.flashfleet.cache.FlashCache;
import io.flashfleet.migration.ownership.MoveAttempt;
import io.flashfleet.migration.ownership.Origin;
import io.flashfleet.migration.ownership.StoredDisk;
import io.flashfleet.migration.transfer.BestEffort;
import io.flashfleet.migration.transfer.DiskAccess;
import io.flashfleet.migration.transfer.SectorMap;
import io.flashfleet.migration.transfer.Traffic;
import io.flashfleet.migration.transfer.Warmer;
import io.flashfleet.storage.Image;
import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.StorageException.Kind;
import io.flashfleet.v1.Handover;
import java.io.IOException;
import java.lang.foreign.MemorySegment;

/**
 * The destination's layer before the handover. It fills with the source's hot blocks, serves
 * nothing, and has no image, since the source is still writing that.
 */
final class PreCopy implements DiskAccess {
  private static final long MAX_UNSYNCED_BYTES = 8 << 20;

  private final FlashCache cache;
  private final Traffic traffic;
  private final CachedDisk layer;
  private final Warmer warmer;
  private volatile boolean sealed;
  private long syncedBytes;
  private volatile SectorMap overwritten = SectorMap.empty();

  private record AbsentImage(String location, long size) implements Image {
    @Override
    public long stamp() {
      return Long.MIN_VALUE;
    }

    @Override
    public void read(long offset, MemorySegment target) throws IOException {
      throw new StorageException(Kind.NOT_PERMITTED, "another agent still owns " + location);
    }

    @Override
    public void write(long offset, MemorySegment source) throws IOException {
      read(offset, source);
    }

    @Override
    public void flush() {}

    @Override
    public void close() {}
  }

  PreCopy(FlashCache cache, StoredDisk disk, MoveAttempt move, Traffic traffic) throws IOException {
    this.cache = cache;
    this.traffic = traffic;
    Image absent = new AbsentImage(disk.image(), disk.sizeBytes());
    layer = cache.attach(disk.layer(), Origin.of(disk).encode(), absent, disk.options());
    long roomBytes = cache.stats().capacityBytes();
    warmer = new Warmer(move.lender(), traffic, this, roomBytes, SectorMap::empty);
  }

  Warmer warmer() {
    return warmer;
  }

  /** Copies a batch. It syncs as it goes, or the guest would wait for that in the handover. */
  void step() throws IOException {
    warmer.step();
    long copiedBytes = traffic.backgroundBytes();
    if (!sealed && (warmer.isDone() || copiedBytes - syncedBytes >= MAX_UNSYNCED_BYTES)) {
      syncedBytes = copiedBytes;
      cache.sync();
    }
  }

  /** Refuses further chunks, without waiting for the one that is being stored. */
  void halt() {
    sealed = true;
  }

  @Override
  public synchronized void use(Action action) throws IOException {
    if (sealed) {
      throw new StorageException(Kind.SHUT_DOWN, "the pre-copy has ended");
    }
    action.run(layer);
  }

  /** Ends the copying, and durably drops every block that the source has since overwritten. */
  synchronized void seal(Handover handover, long sizeBytes) throws IOException {
    sealed = true;
    warmer.stop();
    overwritten =
        !handover.getWatchId().isEmpty() && handover.getWatchId().equals(warmer.watchId())
            ? SectorMap.decode(handover.getOverwritten(), sizeBytes)
            : SectorMap.ofBlocks(warmer.requestedBlocks());
    for (long block : overwritten.blocks()) {
      layer.transfer().invalidate(block);
    }
    layer.freeze();
  }

  /** The blocks that need not be copied again. */
  SectorMap kept() {
    return SectorMap.ofBlocks(warmer.copiedBlocks()).minus(overwritten);
  }

  /** Turns the sealed layer into the disk. */
  CachedDisk thaw(Image image, DiskOptions options) throws IOException {
    layer.thaw(image);
    layer.setOptions(options);
    return layer;
  }

  synchronized void close() {
    sealed = true;
    warmer.stop();
    BestEffort.close(layer);
  }
}
