package io.flashfleet.cache;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import io.flashfleet.cache.datapath.BaseLayers;
import io.flashfleet.cache.datapath.CachedImage;
import io.flashfleet.cache.datapath.DiskState;
import io.flashfleet.cache.datapath.Drainer;
import io.flashfleet.cache.datapath.ImageLifecycle;
import io.flashfleet.cache.datapath.MaintenanceChores;
import io.flashfleet.cache.datapath.QuiesceLock;
import io.flashfleet.cache.flash.Drops;
import io.flashfleet.cache.flash.FlashFailedException;
import io.flashfleet.cache.flash.FlashStore;
import io.flashfleet.cache.flash.Layer;
import io.flashfleet.cache.policy.DiskDemand;
import io.flashfleet.cache.work.Chore;
import io.flashfleet.cache.work.Chores;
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
import java.util.function.Consumer;
import java.util.function.LongConsumer;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/**
 * An image behind the flash cache. A write that has returned outlives the process even before a
 * flush, because a client that reconnects does not send it again.
 */
public final class CachedDisk implements BlockDevice {
  private final DiskState disk;
  private final FlashStore store;
  private final QuiesceLock<CachedImage> quiesceLock;
  private final ImageLifecycle lifecycle;
  private final Host host;
  private final List<Chore> chores;
  private final Object optionsLock = new Object();
  private volatile DiskOptions options;
  private volatile boolean hasDiscarded;

  @GuardedBy("this")
  private boolean isClosed;

  /** What a disk shares with the other disks of its cache. {@code onClosed} takes its name. */
  record Host(
      BaseLayers baseLayers,
      Chores chores,
      FailureRecorder failureRecorder,
      Consumer<String> onClosed) {}

  CachedDisk(
      Host host,
      DiskState disk,
      QuiesceLock<CachedImage> quiesceLock,
      Layer layer,
      DiskOptions options) {
    this.host = host;
    this.disk = disk;
    this.quiesceLock = quiesceLock;
    this.options = options;
    store = disk.store;
    lifecycle = new ImageLifecycle(disk, quiesceLock, layer, host.baseLayers);
    chores = new MaintenanceChores(disk, quiesceLock).chores();
  }

  public DiskOptions options() {
    return options;
  }

  /** Takes effect at once. Dirty blocks are cleaned as usual after write-back has ended. */
  public void setOptions(DiskOptions options) throws IOException {
    synchronized (optionsLock) {
      DiskOptions old = this.options;
      if (old.mode().caching.writesBack() != options.mode().caching.writesBack() && !hasDiscarded) {
        store.checkUsable();
      }
      disk.policy.setSettings(options.settings());
      this.options = options;
      if (old.journal() != options.journal()) {
        disk.journals.restart(lifecycle.layer());
      }
    }
    disk.policies.rebalance();
  }

  /**
   * Says where to find the journal device of a disk in {@link JournalMode#DEVICE}: a disk on the
   * same cache, in {@link JournalMode#AUTO}. The supplier must not wait.
   */
  public void useJournalDevice(Supplier<@Nullable CachedDisk> device) {
    disk.journals.useDevice(
        () -> device.get() instanceof CachedDisk open ? open.disk.journals : null);
  }

  public DiskDemand demand() {
    return disk.policy.demand();
  }

  /** Encodes the disk's past demand in about 1 KiB, so that any host can go on predicting it. */
  public byte[] demandHistory() {
    return disk.policy.meter.history();
  }

  /** Loads a {@link #demandHistory}. An empty one is ignored; a damaged or too new one fails. */
  public void restoreDemandHistory(byte[] history) throws IOException {
    disk.policy.meter.restore(history);
    disk.policies.rebalance();
  }

  /** Cached bytes include the shared layers under the disk. */
  public DiskStats stats() {
    return new DiskStats(
        lifecycle.layer().cachedBytes() + sharedBytes(),
        hasDiscarded ? 0 : lifecycle.layer().dirtyBytes(),
        disk.readHitBytes.sum(),
        disk.readMissBytes.sum(),
        disk.writtenBytes.sum(),
        lifecycle.flashWrittenBytes(),
        disk.backendReadBytes.sum(),
        disk.backendWrittenBytes.sum(),
        disk.checksumErrors.sum(),
        disk.journals.stats(JournalStats::new));
  }

  /** What flash holds of the read-only layers under this disk, for it and for other disks. */
  public long sharedBytes() {
    return quiesceLock.peek() instanceof CachedImage cached ? cached.sharedBytes() : 0;
  }

  /** Whether the disk stops, rather than go on uncached, when the flash fails. */
  public boolean needsFlash() {
    return !hasDiscarded
        && (disk.policy.settings().caching().writesBack() || lifecycle.layer().dirtyBytes() > 0);
  }

  public BlockTransfer transfer() {
    return new TopLayerTransfer(disk, quiesceLock, lifecycle::layer);
  }

  @Override
  public long size() {
    return lifecycle.size();
  }

  @Override
  public boolean isReadOnly() {
    return lifecycle.isReadOnly();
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
    if (quiesceLock.tryEnter() instanceof CachedImage cached) {
      try {
        cached.tryServe(batch);
      } finally {
        quiesceLock.leave();
      }
    }
  }

  /** Flushes for the agent's own needs. If a write was lost, the guest's next flush fails too. */
  public void sync() throws IOException {
    CachedImage cached = quiesceLock.enter();
    try {
      cached.sync();
    } catch (FlashFailedException e) {
      goOnWithoutFlash(e);
    } finally {
      quiesceLock.leave();
    }
  }

  /** Returns when the image durably holds everything. Meanwhile, writes go through to it. */
  public void drain(LongConsumer remainingDirtyBytes) throws IOException {
    if (store.failure() == null) {
      Drainer.run(disk, quiesceLock, remainingDirtyBytes);
    } else {
      sync();
      remainingDirtyBytes.accept(0);
    }
  }

  /** Gives up the dirty blocks. If the flash has failed, the disk then goes on without it. */
  public synchronized void discardDirty() throws IOException {
    CachedImage cached = quiesceLock.quiesce();
    try {
      store.drops().dropAll(lifecycle.layer(), Drops.Which.DIRTY);
      store.layers().sync(lifecycle.layer());
    } catch (FlashFailedException e) {
      hasDiscarded = true;
    } finally {
      quiesceLock.resume(cached);
    }
  }

  public synchronized void grow(long newSize) throws IOException {
    lifecycle.grow(newSize);
  }

  /**
   * Drains, closes the image, and goes on with the one that {@code reopen} gives, which must have
   * the same content. If that is an overlay on the old one, the cached blocks become its shared
   * layer. Requests wait meanwhile. If {@code reopen} fails, the disk is left without an image,
   * until {@link #thaw}.
   */
  public synchronized void snapshot(String newOrigin, ImageOpener reopen) throws IOException {
    lifecycle.snapshot(newOrigin, reopen::open);
  }

  /**
   * Waits for requests in flight, makes flash and image durable, and closes the image. From then on
   * requests fail, and the blocks are only a source for {@link #transfer}.
   */
  public synchronized void freeze() throws IOException {
    CachedImage cached = quiesceLock.quiesce();
    try {
      if (cached != null) {
        cached.settle();
      }
      try {
        store.layers().setFrozen(lifecycle.layer(), true);
        store.layers().sync(lifecycle.layer());
      } catch (FlashFailedException e) {
        goOnWithoutFlash(e);
      }
      CachedImage old = cached;
      cached = null;
      if (old != null) {
        old.close();
      }
    } finally {
      quiesceLock.resume(cached);
    }
  }

  /**
   * Serves a frozen disk again, with every block kept. The disk takes over the image, and closes it
   * even if this call fails.
   */
  public synchronized void thaw(Image opened) throws IOException {
    try {
      if (isClosed || quiesceLock.peek() != null) {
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
    host.chores.remove(chores);
    try (CachedImage cached = quiesceLock.quiesce()) {
      if (cached != null) {
        cached.settle();
      }
      if (store.failure() == null) {
        store.layers().sync(lifecycle.layer());
      }
    } finally {
      quiesceLock.resume(null);
      disk.policies.detach(disk.policy);
      host.onClosed.accept(disk.name);
    }
  }

  void start(Image opened) throws IOException {
    quiesceLock.resume(lifecycle.open(opened));
  }

  List<Chore> chores() {
    return chores;
  }

  private interface Request {
    void runOn(BlockDevice device) throws IOException;
  }

  private void serve(long offset, long length, boolean isChange, Request request)
      throws IOException {
    CachedImage cached = quiesceLock.enter();
    try {
      lifecycle.checkRequest(offset, length, isChange);
      try {
        request.runOn(cached);
      } catch (FlashFailedException e) {
        goOnWithoutFlash(e);
        request.runOn(cached.withoutFlash());
      }
    } finally {
      quiesceLock.leave();
    }
  }

  private void goOnWithoutFlash(FlashFailedException failure) throws IOException {
    host.failureRecorder.ensure(failure);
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
