package io.flashfleet.migration.serving;

import io.flashfleet.cache.CachedDisk;
import io.flashfleet.migration.replica.Mirror;
import io.flashfleet.migration.transfer.DiskAccess;
import io.flashfleet.migration.transfer.Watch;
import io.flashfleet.storage.BlockDevice;
import io.flashfleet.storage.Extent;
import io.flashfleet.storage.ImageChangedException;
import io.flashfleet.storage.IoBatch;
import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.StorageException.Kind;
import io.flashfleet.storage.nbd.ClientListener;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.util.List;
import java.util.concurrent.locks.ReentrantLock;
import java.util.concurrent.locks.StampedLock;
import org.jspecify.annotations.Nullable;

/**
 * The device that the NBD server gives a guest. It passes requests to the cached disk while that is
 * open, and holds them while it is closed. When the disk leaves this host, the device is shut and
 * refuses them for ever. A disk that returns gets a new device, which old clients cannot reach.
 */
public final class GuestDevice implements BlockDevice, DiskAccess, ClientListener {
  /** Deals with requests that find no cached disk behind the device. */
  public interface Handler {
    /** Reads from the owner, or returns false if the request should try the device again. */
    boolean readElsewhere(GuestDevice device, long offset, MemorySegment target) throws IOException;

    /** Returns when the device is open or shut. */
    void await(GuestDevice device) throws IOException;

    /** Whether a request that has failed should be repeated, since its disk has been closed. */
    boolean closeIfStale(GuestDevice device, CachedDisk failed) throws IOException;

    void prepareForClient(GuestDevice device) throws IOException;

    void clientsChanged(GuestDevice device);
  }

  private final StampedLock requests = new StampedLock();
  // A StampedLock lets readers overtake a waiting writer, so they queue here behind hold().
  private final ReentrantLock admission = new ReentrantLock();
  private final Handler handler;
  private volatile @Nullable CachedDisk disk;
  private volatile @Nullable Watch watch;
  private volatile @Nullable Mirror mirror;
  private volatile @Nullable StorageException refusal;
  private volatile boolean mayHaveUnflushedWrites;
  private volatile long sizeBytes;

  GuestDevice(long sizeBytes, Handler handler) {
    this.sizeBytes = sizeBytes;
    this.handler = handler;
  }

  void open(CachedDisk disk) {
    mayHaveUnflushedWrites = true;
    this.disk = disk;
  }

  /** Holds new requests, waits for those in flight, and gives up the cached disk. */
  public @Nullable CachedDisk hold() {
    long stamp = excludeRequests();
    CachedDisk held = disk;
    sizeBytes = size();
    disk = null;
    requests.unlockWrite(stamp);
    return held;
  }

  /** Returns when the requests that are now in flight have ended. New ones wait meanwhile. */
  public void awaitRequests() {
    requests.unlockWrite(excludeRequests());
  }

  private long excludeRequests() {
    admission.lock();
    long stamp = requests.writeLock();
    admission.unlock();
    return stamp;
  }

  /** Refuses all requests of a device that is being held. */
  void shut(Kind kind, String reason) {
    if (refusal == null) {
      refusal = new StorageException(kind, reason);
    }
  }

  /** Like {@link #shut}, but lets flushes succeed, since QEMU sends one as it exits. */
  public void shutFlushed(String reason) {
    mayHaveUnflushedWrites = false;
    shut(Kind.NOT_PERMITTED, reason);
  }

  public boolean isShut() {
    return refusal != null;
  }

  /** The cached disk, which may be frozen or closed at any moment. */
  public @Nullable CachedDisk disk() {
    return disk;
  }

  /** Reports every write that ends from now on. */
  public void reportWritesTo(@Nullable Watch watch) {
    this.watch = watch;
  }

  /** Tells a mirror of every write that ends from now on, and flushes through it. */
  void mirrorTo(@Nullable Mirror mirror) {
    this.mirror = mirror;
  }

  /** The mirror of the cached disk that is, or was last, behind the device. */
  public @Nullable Mirror mirror() {
    return mirror;
  }

  @Override
  public void use(Action action) throws IOException {
    if (!tryUse(action)) {
      throw new StorageException(Kind.SHUT_DOWN, "the disk is no longer served here");
    }
  }

  /** Runs the action and returns true, if the device is open. */
  public boolean tryUse(Action action) throws IOException {
    long stamp = enter();
    try {
      CachedDisk open = disk;
      if (open != null) {
        action.run(open);
      }
      return open != null;
    } finally {
      requests.unlockRead(stamp);
    }
  }

  /** Like {@link #tryUse}, for a request that may be repeated once the image has been reopened. */
  private boolean tryRequest(Action request) throws IOException {
    CachedDisk before = disk;
    try {
      return tryUse(request);
    } catch (IOException e) {
      if (before != null && handler.closeIfStale(this, before)) {
        return false;
      }
      throw e;
    }
  }

  private long enter() {
    if (admission.isLocked()) {
      admission.lock();
      admission.unlock();
    }
    return requests.readLock();
  }

  private void refuseIfShut() throws StorageException {
    if (refusal instanceof StorageException shut) {
      throw new StorageException(shut.kind(), String.valueOf(shut.getMessage()));
    }
  }

  @Override
  public long size() {
    return disk instanceof CachedDisk open ? open.size() : sizeBytes;
  }

  @Override
  public void read(long offset, MemorySegment target) throws IOException {
    while (!tryRequest(mending(offset, target.byteSize(), open -> open.read(offset, target)))) {
      refuseIfShut();
      if (handler.readElsewhere(this, offset, target)) {
        return;
      }
    }
  }

  @Override
  public void write(long offset, MemorySegment source) throws IOException {
    long length = source.byteSize();
    change(offset, length, source, mending(offset, length, open -> open.write(offset, source)));
  }

  @Override
  public void trim(long offset, long length) throws IOException {
    change(offset, length, null, open -> open.trim(offset, length));
  }

  @Override
  public void writeZeroes(long offset, long length, boolean mayTrim) throws IOException {
    change(offset, length, null, open -> open.writeZeroes(offset, length, mayTrim));
  }

  /** Repeats a request that met a bad dirty block, if a replica had a good copy. */
  private Action mending(long offset, long length, Action request) {
    Mirror replicas = mirror;
    if (replicas == null) {
      return request;
    }
    return open -> {
      try {
        request.run(open);
      } catch (StorageException e) {
        if (e.kind() != Kind.IO || !replicas.mender().mendRange(offset, length)) {
          throw e;
        }
        request.run(open);
      }
    };
  }

  /** Runs a write, trim or zeroing, and tells the mirror and the watch. Only a write has data. */
  private void change(long offset, long length, @Nullable MemorySegment data, Action action)
      throws IOException {
    Action watched =
        open -> {
          try {
            action.run(open);
          } finally {
            noteChange(offset, length, data);
          }
        };
    while (!tryRequest(watched)) {
      refuseIfShut();
      handler.await(this);
    }
  }

  // This runs after the write, so that a watch which began in the meantime also hears of it.
  private void noteChange(long offset, long length, @Nullable MemorySegment data) {
    Mirror replicas = mirror;
    if (replicas != null && offset >= 0 && length >= 0 && offset <= size() - length) {
      if (data == null) {
        replicas.noteErase(offset, length);
      } else {
        replicas.noteWrite(offset, data);
      }
    }
    if (watch instanceof Watch watching) {
      watching.noteWrite(offset, length);
    }
  }

  @Override
  public void flush() throws IOException {
    while (!tryFlush() && mayHaveUnflushedWrites) {
      refuseIfShut();
      handler.await(this);
    }
  }

  /** Asks for a repeat only if the image changed. A repeat would hide any other lost write. */
  private boolean tryFlush() throws IOException {
    CachedDisk before = disk;
    try {
      return tryUse(this::flush);
    } catch (ImageChangedException e) {
      if (before != null && handler.closeIfStale(this, before)) {
        return false;
      }
      throw e;
    }
  }

  private void flush(CachedDisk open) throws IOException {
    Mirror replicas = mirror;
    if (replicas == null) {
      open.flush();
    } else {
      replicas.flush();
    }
  }

  @Override
  public List<Extent> blockStatus(long offset, long length) throws IOException {
    long stamp = enter();
    try {
      CachedDisk open = disk;
      refuseIfShut();
      return open == null ? List.of(Extent.data(length)) : open.blockStatus(offset, length);
    } finally {
      requests.unlockRead(stamp);
    }
  }

  @Override
  public void prefetch(long offset, long length) throws IOException {
    tryUse(open -> open.prefetch(offset, length));
  }

  @Override
  public void tryServe(IoBatch batch) {
    long stamp = admission.isLocked() ? 0 : requests.tryReadLock();
    if (stamp == 0) {
      return;
    }
    try {
      if (disk instanceof CachedDisk open) {
        open.tryServe(batch);
        for (int i = 0; (watch != null || mirror != null) && i < batch.count(); i++) {
          if (batch.isWrite(i)) {
            noteChange(batch.offset(i), batch.length(i), batch.slice(i));
          }
        }
      }
    } finally {
      requests.unlockRead(stamp);
    }
  }

  @Override
  public void prepareForClient() throws IOException {
    handler.prepareForClient(this);
  }

  @Override
  public void clientsChanged() {
    handler.clientsChanged(this);
  }

  /** Does nothing: the disk outlives its clients. */
  @Override
  public void close() {}
}
