package io.flashfleet.cache;

import static io.flashfleet.storage.BlockDevice.SECTOR_BYTES;

import io.flashfleet.cache.disk.DataPath;
import io.flashfleet.cache.disk.Disk;
import io.flashfleet.cache.disk.Drain;
import io.flashfleet.cache.disk.Gate;
import io.flashfleet.cache.disk.LayerTransfer;
import io.flashfleet.cache.flash.Drops;
import io.flashfleet.cache.flash.FlashFailedException;
import io.flashfleet.cache.flash.FlashStore;
import io.flashfleet.cache.flash.Layer;
import io.flashfleet.cache.policy.DiskDemand;
import io.flashfleet.cache.work.Chore;
import io.flashfleet.storage.BlockDevice;
import io.flashfleet.storage.Extent;
import io.flashfleet.storage.Image;
import io.flashfleet.storage.IoBatch;
import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.StorageException.Kind;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.util.ArrayList;
import java.util.List;
import java.util.function.LongConsumer;
import java.util.function.Predicate;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/**
 * An image behind the flash cache. A write that has returned outlives the process even before a
 * flush, because a client that reconnects does not send it again.
 */
public final class CachedDisk implements BlockDevice {
  /** A larger disk would need too long a list of its dirty regions. */
  private static final long MAX_BYTES = 1L << 50;

  private final FlashCache cache;
  private final Disk disk;
  private final FlashStore store;
  private final Gate gate;
  private final List<Chore> chores;
  private volatile Layer layer;
  private volatile long size;
  private volatile boolean isReadOnly;
  private volatile boolean hasDiscarded;
  private volatile long flashWrittenBefore;
  private boolean isClosed;

  CachedDisk(FlashCache cache, Disk disk, Layer layer) {
    this.cache = cache;
    this.disk = disk;
    this.layer = layer;
    store = disk.store;
    gate = disk.gate;
    flashWrittenBefore = store.layers().writtenBytes(layer);
    chores =
        List.of(
            chore("clean", DataPath::isCleaningDue, DataPath::clean),
            chore("find the journals of", _ -> disk.journals.isSearchDue(), disk.journals::search),
            chore("flush", DataPath::isSettlingDue, DataPath::settleQuietParts));
  }

  public DiskOptions options() {
    return disk.policy.options();
  }

  /** Takes effect at once. Dirty blocks are cleaned as usual after write-back has ended. */
  public void setOptions(DiskOptions options) throws IOException {
    boolean wasWriteBack = options().mode() == WriteMode.WRITE_BACK;
    if (wasWriteBack != (options.mode() == WriteMode.WRITE_BACK) && !hasDiscarded) {
      store.checkUsable();
    }
    boolean isJournalChanged = options().journal() != options.journal();
    disk.policy.setOptions(options);
    if (isJournalChanged) {
      disk.journals.restart(layer);
    }
    cache.policies.rebalance();
  }

  /**
   * Says where to find the journal device of a disk in {@link JournalMode#DEVICE}: a disk on the
   * same cache, in {@link JournalMode#AUTO}. The supplier must not wait.
   */
  public void useJournalDevice(Supplier<@Nullable CachedDisk> device) {
    disk.journals.useDevice(() -> device.get() instanceof CachedDisk open ? open.disk : null);
  }

  public DiskDemand demand() {
    return disk.policy.demand();
  }

  /** Returns about 1 KiB at most, which lets a later attach, on any host, go on predicting. */
  public byte[] demandHistory() {
    return disk.policy.history();
  }

  /** Changes nothing if the history is empty, and also fails if it is damaged or too new. */
  public void restoreDemandHistory(byte[] history) throws IOException {
    disk.policy.restoreHistory(history);
    cache.policies.rebalance();
  }

  /** Cached bytes include the shared layers under the disk. */
  public DiskStats stats() {
    return new DiskStats(
        layer.cachedBytes() + sharedBytes(),
        hasDiscarded ? 0 : layer.dirtyBytes(),
        disk.readHitBytes.sum(),
        disk.readMissBytes.sum(),
        disk.writtenBytes.sum(),
        store.layers().writtenBytes(layer) - flashWrittenBefore,
        disk.backendReadBytes.sum(),
        disk.backendWrittenBytes.sum(),
        disk.checksumErrors.sum(),
        disk.journals.stats());
  }

  /** What flash holds of the read-only layers under this disk, for it and for other disks. */
  public long sharedBytes() {
    DataPath path = gate.peek();
    return path == null ? 0 : path.sharedBytes();
  }

  /** Whether the disk stops, rather than go on uncached, when the flash fails. */
  public boolean needsFlash() {
    return !hasDiscarded && (options().mode() == WriteMode.WRITE_BACK || layer.dirtyBytes() > 0);
  }

  public BlockTransfer transfer() {
    return new LayerTransfer(disk, () -> layer);
  }

  @Override
  public long size() {
    return size;
  }

  @Override
  public boolean isReadOnly() {
    return isReadOnly;
  }

  @Override
  public void read(long offset, MemorySegment target) throws IOException {
    serve(offset, target.byteSize(), false, device -> device.read(offset, target));
  }

  @Override
  public void write(long offset, MemorySegment source) throws IOException {
    serve(offset, source.byteSize(), true, device -> device.write(offset, source));
  }

  @Override
  public void flush() throws IOException {
    serve(0, 0, false, BlockDevice::flush);
  }

  @Override
  public void trim(long offset, long length) throws IOException {
    serve(offset, length, true, device -> device.trim(offset, length));
  }

  @Override
  public void writeZeroes(long offset, long length, boolean mayTrim) throws IOException {
    serve(offset, length, true, device -> device.writeZeroes(offset, length, mayTrim));
  }

  @Override
  public List<Extent> blockStatus(long offset, long length) throws IOException {
    List<Extent> extents = new ArrayList<>();
    serve(offset, length, false, device -> extents.addAll(device.blockStatus(offset, length)));
    return extents;
  }

  @Override
  public void prefetch(long offset, long length) throws IOException {
    serve(offset, length, false, device -> device.prefetch(offset, length));
  }

  @Override
  public void tryServe(IoBatch batch) {
    DataPath path = gate.tryEnter();
    if (path != null) {
      try {
        path.tryServe(batch);
      } finally {
        gate.leave();
      }
    }
  }

  /** A flush by anyone but the guest, whose own next flush still learns of any lost write. */
  public void sync() throws IOException {
    DataPath path = gate.enter();
    try {
      path.sync();
    } catch (FlashFailedException e) {
      goOnWithoutFlash(e);
    } finally {
      gate.leave();
    }
  }

  /** Returns when the image durably holds everything. Meanwhile, writes go through to it. */
  public void drain(LongConsumer remainingDirtyBytes) throws IOException {
    if (store.failure() == null) {
      Drain.run(disk, remainingDirtyBytes);
    } else {
      sync();
      remainingDirtyBytes.accept(0);
    }
  }

  /** Gives up the dirty blocks. If the flash has failed, the disk then goes on without it. */
  public synchronized void discardDirty() throws IOException {
    DataPath path = gate.hold();
    try {
      store.drops().dropAll(layer, Drops.Which.DIRTY);
      store.layers().sync(layer);
    } catch (FlashFailedException e) {
      hasDiscarded = true;
    } finally {
      gate.release(path);
    }
  }

  public synchronized void grow(long newSize) throws IOException {
    checkSize(newSize);
    DataPath path = holdOpen();
    try {
      // Growing flushes, and would keep the news of a lost write from the guest.
      path.settle();
      path.image().grow(newSize);
      size = path.size();
      path.settle();
    } finally {
      gate.release(path);
    }
  }

  /**
   * Drains, closes the image, and goes on with the one that {@code reopen} gives, which must have
   * the same content. If that is an overlay on the old one, the cached blocks become its shared
   * layer. Requests wait meanwhile. If {@code reopen} fails, the disk is left without an image,
   * until {@link #thaw}.
   */
  public synchronized void snapshot(String newOrigin, ImageOpener reopen) throws IOException {
    store.checkUsable();
    disk.drains.incrementAndGet();
    try {
      drain(remaining -> {});
      DataPath path = holdOpen();
      try {
        Drain.runHeld(disk, path);
        path.settle();
        DataPath old = path;
        path = null;
        old.close();
        path = openOverlay(reopen.open(), old.image().location(), newOrigin);
      } finally {
        gate.release(path);
      }
    } finally {
      disk.drains.decrementAndGet();
    }
  }

  /**
   * Waits for requests in flight, makes flash and image durable, and closes the image. From then on
   * requests fail, and the blocks are only a source for {@link #transfer}.
   */
  public synchronized void freeze() throws IOException {
    DataPath path = gate.hold();
    try {
      if (path != null) {
        path.settle();
      }
      try {
        store.layers().setFrozen(layer, true);
        store.layers().sync(layer);
      } catch (FlashFailedException e) {
        goOnWithoutFlash(e);
      }
      DataPath old = path;
      path = null;
      if (old != null) {
        old.close();
      }
    } finally {
      gate.release(path);
    }
  }

  /** Serves again, with every block kept. The disk closes the image, and so does a failure here. */
  public synchronized void thaw(Image image) throws IOException {
    try {
      if (isClosed || gate.peek() != null) {
        throw new StorageException(Kind.INVALID, "disk " + disk.name + " is not frozen");
      }
      start(image);
    } catch (IOException e) {
      try (image) {
        throw e;
      }
    }
  }

  /** Closes the image. Clean and dirty blocks stay on flash. */
  @Override
  public synchronized void close() throws IOException {
    if (isClosed) {
      return;
    }
    isClosed = true;
    cache.chores.remove(chores);
    try (DataPath path = gate.hold()) {
      if (path != null) {
        path.settle();
      }
      if (store.failure() == null) {
        store.layers().sync(layer);
      }
    } finally {
      gate.release(null);
      cache.policies.detach(disk.policy);
      cache.closed(disk.name);
    }
  }

  void start(Image image) throws IOException {
    gate.release(open(image));
  }

  /** Undoes the making of a disk that could not start. */
  void abandon() {
    cache.policies.detach(disk.policy);
  }

  List<Chore> chores() {
    return chores;
  }

  private DataPath open(Image image) throws IOException {
    checkSize(image.size());
    if (store.failure() == null) {
      store.layers().setFrozen(layer, false);
      store.layers().setStamp(layer, image.stamp());
    }
    size = image.size();
    isReadOnly = image.isReadOnly();
    disk.journals.restart(layer);
    return new DataPath(disk, layer, image, cache.sharedLayers);
  }

  private DataPath openOverlay(Image image, String oldLocation, String newOrigin)
      throws IOException {
    try {
      Image base = image.backing();
      if (base != null && base.location().equals(oldLocation) && store.failure() == null) {
        flashWrittenBefore -= store.layers().writtenBytes(layer);
        layer = cache.sharedLayers.share(layer, base, newOrigin);
        cache.policies.stack(disk.policy, layer);
      }
      return open(image);
    } catch (IOException e) {
      try (image) {
        throw e;
      }
    }
  }

  private interface Request<T> {
    void runOn(T target) throws IOException;
  }

  private void serve(long offset, long length, boolean isChange, Request<BlockDevice> request)
      throws IOException {
    DataPath path = gate.enter();
    try {
      checkRequest(offset, length, isChange);
      try {
        request.runOn(path);
      } catch (FlashFailedException e) {
        goOnWithoutFlash(e);
        request.runOn(path.withoutFlash());
      }
    } finally {
      gate.leave();
    }
  }

  private void goOnWithoutFlash(FlashFailedException failure) throws IOException {
    cache.failureNote.ensure(failure);
    if (needsFlash()) {
      throw new StorageException(
          Kind.IO,
          "disk %s has stopped, because %s. Restart the agent on working flash, or give up the"
                  .formatted(disk.name, failure.getMessage())
              + " dirty data with --discard-dirty",
          failure);
    }
  }

  private void checkRequest(long offset, long length, boolean isChange) throws StorageException {
    if (offset < 0
        || length < 0
        || offset > size - length
        || (offset | length) % SECTOR_BYTES != 0) {
      throw new StorageException(
          Kind.INVALID,
          "%d bytes at offset %d are not whole sectors of disk %s"
              .formatted(length, offset, disk.name));
    }
    if (isChange && isReadOnly) {
      throw new StorageException(Kind.NOT_PERMITTED, "disk " + disk.name + " is read-only");
    }
  }

  private void checkSize(long bytes) throws StorageException {
    if (bytes > MAX_BYTES) {
      throw new StorageException(Kind.UNSUPPORTED, "a disk can have at most 1 PiB");
    }
  }

  private DataPath holdOpen() throws StorageException {
    DataPath path = gate.hold();
    if (path == null) {
      gate.release(null);
      throw new StorageException(Kind.SHUT_DOWN, "disk " + disk.name + " is not served here");
    }
    return path;
  }

  private Chore chore(String verb, Predicate<DataPath> isDue, Request<DataPath> piece) {
    return new Chore(
        verb + " disk " + disk.name,
        () -> {
          DataPath path = gate.peek();
          return path != null && !gate.isHeld() && store.failure() == null && isDue.test(path);
        },
        () -> {
          DataPath path = gate.tryEnter();
          if (path != null) {
            try {
              piece.runOn(path);
            } finally {
              gate.leave();
            }
          }
        });
  }
}
