package io.flashfleet.cache;

import io.flashfleet.cache.disk.DataPath;
import io.flashfleet.cache.disk.Disk;
import io.flashfleet.cache.disk.DiskChores;
import io.flashfleet.cache.disk.Drain;
import io.flashfleet.cache.disk.Gate;
import io.flashfleet.cache.disk.LayerTransfer;
import io.flashfleet.cache.disk.OpenImage;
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
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/**
 * An image behind the flash cache. A write that has returned outlives the process even before a
 * flush, because a client that reconnects does not send it again.
 */
public final class CachedDisk implements BlockDevice {
  private final FlashCache cache;
  private final Disk disk;
  private final FlashStore store;
  private final Gate gate;
  private final OpenImage image;
  private final List<Chore> chores;
  private volatile boolean hasDiscarded;
  private boolean isClosed;

  CachedDisk(FlashCache cache, Disk disk, Layer layer) {
    this.cache = cache;
    this.disk = disk;
    store = disk.store;
    gate = disk.gate;
    image = new OpenImage(disk, layer, cache.sharedLayers);
    chores = DiskChores.of(disk);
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
      disk.journals.restart(image.layer());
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
        image.layer().cachedBytes() + sharedBytes(),
        hasDiscarded ? 0 : image.layer().dirtyBytes(),
        disk.readHitBytes.sum(),
        disk.readMissBytes.sum(),
        disk.writtenBytes.sum(),
        image.flashWrittenBytes(),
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
    return !hasDiscarded
        && (options().mode() == WriteMode.WRITE_BACK || image.layer().dirtyBytes() > 0);
  }

  public BlockTransfer transfer() {
    return new LayerTransfer(disk, image::layer);
  }

  @Override
  public long size() {
    return image.size();
  }

  @Override
  public boolean isReadOnly() {
    return image.isReadOnly();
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
      store.drops().dropAll(image.layer(), Drops.Which.DIRTY);
      store.layers().sync(image.layer());
    } catch (FlashFailedException e) {
      hasDiscarded = true;
    } finally {
      gate.release(path);
    }
  }

  public synchronized void grow(long newSize) throws IOException {
    image.grow(newSize);
  }

  /**
   * Drains, closes the image, and goes on with the one that {@code reopen} gives, which must have
   * the same content. If that is an overlay on the old one, the cached blocks become its shared
   * layer. Requests wait meanwhile. If {@code reopen} fails, the disk is left without an image,
   * until {@link #thaw}.
   */
  public synchronized void snapshot(String newOrigin, ImageOpener reopen) throws IOException {
    image.snapshot(newOrigin, reopen);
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
        store.layers().setFrozen(image.layer(), true);
        store.layers().sync(image.layer());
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
  public synchronized void thaw(Image opened) throws IOException {
    try {
      if (isClosed || gate.peek() != null) {
        throw new StorageException(Kind.INVALID, "disk " + disk.name + " is not frozen");
      }
      start(opened);
    } catch (IOException e) {
      try (opened) {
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
        store.layers().sync(image.layer());
      }
    } finally {
      gate.release(null);
      cache.policies.detach(disk.policy);
      cache.closed(disk.name);
    }
  }

  void start(Image opened) throws IOException {
    gate.release(image.open(opened));
  }

  /** Undoes the making of a disk that could not start. */
  void abandon() {
    cache.policies.detach(disk.policy);
  }

  List<Chore> chores() {
    return chores;
  }

  private interface Request {
    void runOn(BlockDevice device) throws IOException;
  }

  private void serve(long offset, long length, boolean isChange, Request request)
      throws IOException {
    DataPath path = gate.enter();
    try {
      image.checkRequest(offset, length, isChange);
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
}
