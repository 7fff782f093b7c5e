package io.flashfleet.cache.datapath;

import static io.flashfleet.storage.BlockDevice.SECTOR_BYTES;

import io.flashfleet.cache.flash.FlashStore;
import io.flashfleet.cache.flash.Layer;
import io.flashfleet.storage.Image;
import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.StorageException.Kind;
import java.io.IOException;

/**
 * Opens, grows and snapshots a disk's image, and keeps the size and the top layer that result. The
 * caller makes one change at a time.
 */
public final class ImageLifecycle {
  /** A larger disk would need too long a list of its dirty regions. */
  private static final long MAX_BYTES = 1L << 50;

  /** Opens the image that follows a snapshot. */
  public interface Opener {
    Image open() throws IOException;
  }

  private final DiskState disk;
  private final QuiesceLock<CachedImage> quiesceLock;
  private final FlashStore store;
  private final BaseLayers baseLayers;
  private volatile Layer layer;
  private volatile long size;
  private volatile boolean isReadOnly;
  private volatile long flashWrittenBefore;

  public ImageLifecycle(
      DiskState disk, QuiesceLock<CachedImage> quiesceLock, Layer layer, BaseLayers baseLayers) {
    this.disk = disk;
    this.quiesceLock = quiesceLock;
    this.layer = layer;
    this.baseLayers = baseLayers;
    store = disk.store;
    flashWrittenBefore = store.layers().writtenBytes(layer);
  }

  public Layer layer() {
    return layer;
  }

  public long size() {
    return size;
  }

  public boolean isReadOnly() {
    return isReadOnly;
  }

  /** What the disk has written to flash since it was attached, across snapshots. */
  public long flashWrittenBytes() {
    return store.layers().writtenBytes(layer) - flashWrittenBefore;
  }

  /** Puts the cache in front of an image. If this fails, closing the image is up to the caller. */
  public CachedImage open(Image image) throws IOException {
    checkSize(image.size());
    if (store.failure() == null) {
      store.layers().setFrozen(layer, false);
      store.layers().setStamp(layer, image.stamp());
    }
    disk.lostWrites.open(layer);
    size = image.size();
    isReadOnly = image.isReadOnly();
    disk.journals.restart(layer);
    return new CachedImage(disk, layer, image, baseLayers);
  }

  public void grow(long newSize) throws IOException {
    checkSize(newSize);
    CachedImage cached = quiesceOpenImage();
    try {
      // Growing flushes the image unseen. Flush first, so that a lost write reaches the guest.
      cached.settle();
      cached.image().grow(newSize);
      size = cached.size();
      cached.settle();
    } finally {
      quiesceLock.resume(cached);
    }
  }

  public void snapshot(String newOrigin, Opener reopen) throws IOException {
    store.checkUsable();
    disk.drains.incrementAndGet();
    try {
      Drainer.run(disk, quiesceLock, _ -> {});
      CachedImage cached = quiesceOpenImage();
      try {
        Drainer.runQuiesced(disk, cached);
        cached.settle();
        CachedImage old = cached;
        cached = null;
        old.close();
        cached = openOverlay(reopen.open(), old.image().location(), newOrigin);
      } finally {
        quiesceLock.resume(cached);
      }
    } finally {
      disk.drains.decrementAndGet();
    }
  }

  public void checkRequest(long offset, long length, boolean isChange) throws StorageException {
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

  private CachedImage openOverlay(Image image, String oldLocation, String newOrigin)
      throws IOException {
    try {
      Image base = image.backing();
      if (base != null && base.location().equals(oldLocation) && store.failure() == null) {
        flashWrittenBefore -= store.layers().writtenBytes(layer);
        layer = baseLayers.share(layer, base, newOrigin);
        disk.policies.stack(disk.policy, layer);
      }
      return open(image);
    } catch (IOException e) {
      try (image) {
        throw e;
      }
    }
  }

  private CachedImage quiesceOpenImage() throws StorageException {
    CachedImage cached = quiesceLock.quiesce();
    if (cached == null) {
      quiesceLock.resume(null);
      throw new StorageException(Kind.SHUT_DOWN, "disk " + disk.name + " is not served here");
    }
    return cached;
  }

  private static void checkSize(long bytes) throws StorageException {
    if (bytes > MAX_BYTES) {
      throw new StorageException(Kind.UNSUPPORTED, "a disk can have at most 1 PiB");
    }
  }
}
