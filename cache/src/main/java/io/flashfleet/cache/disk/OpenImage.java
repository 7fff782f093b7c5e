package io.flashfleet.cache.disk;

import static io.flashfleet.storage.BlockDevice.SECTOR_BYTES;

import io.flashfleet.cache.ImageOpener;
import io.flashfleet.cache.flash.FlashStore;
import io.flashfleet.cache.flash.Layer;
import io.flashfleet.storage.Image;
import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.StorageException.Kind;
import java.io.IOException;

/**
 * The size and the top layer that a disk has from its image, and the changes that replace them. The
 * caller makes one change at a time.
 */
public final class OpenImage {
  /** A larger disk would need too long a list of its dirty regions. */
  private static final long MAX_BYTES = 1L << 50;

  private final Disk disk;
  private final FlashStore store;
  private final SharedLayers sharedLayers;
  private volatile Layer layer;
  private volatile long size;
  private volatile boolean isReadOnly;
  private volatile long flashWrittenBefore;

  public OpenImage(Disk disk, Layer layer, SharedLayers sharedLayers) {
    this.disk = disk;
    this.layer = layer;
    this.sharedLayers = sharedLayers;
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

  /** Since the disk was attached, whichever layers it has had. */
  public long flashWrittenBytes() {
    return store.layers().writtenBytes(layer) - flashWrittenBefore;
  }

  /** Leaves the image open if it fails. */
  public DataPath open(Image image) throws IOException {
    checkSize(image.size());
    if (store.failure() == null) {
      store.layers().setFrozen(layer, false);
      store.layers().setStamp(layer, image.stamp());
    }
    disk.lostWrites.open(layer);
    size = image.size();
    isReadOnly = image.isReadOnly();
    disk.journals.restart(layer);
    return new DataPath(disk, layer, image, sharedLayers);
  }

  public void grow(long newSize) throws IOException {
    checkSize(newSize);
    DataPath path = holdOpen();
    try {
      // Growing flushes, and would keep the news of a lost write from the guest.
      path.settle();
      path.image().grow(newSize);
      size = path.size();
      path.settle();
    } finally {
      disk.gate.release(path);
    }
  }

  public void snapshot(String newOrigin, ImageOpener reopen) throws IOException {
    store.checkUsable();
    disk.drains.incrementAndGet();
    try {
      Drain.run(disk, _ -> {});
      DataPath path = holdOpen();
      try {
        Drain.runHeld(disk, path);
        path.settle();
        DataPath old = path;
        path = null;
        old.close();
        path = openOverlay(reopen.open(), old.image().location(), newOrigin);
      } finally {
        disk.gate.release(path);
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

  private DataPath openOverlay(Image image, String oldLocation, String newOrigin)
      throws IOException {
    try {
      Image base = image.backing();
      if (base != null && base.location().equals(oldLocation) && store.failure() == null) {
        flashWrittenBefore -= store.layers().writtenBytes(layer);
        layer = sharedLayers.share(layer, base, newOrigin);
        disk.policies.stack(disk.policy, layer);
      }
      return open(image);
    } catch (IOException e) {
      try (image) {
        throw e;
      }
    }
  }

  private DataPath holdOpen() throws StorageException {
    DataPath path = disk.gate.hold();
    if (path == null) {
      disk.gate.release(null);
      throw new StorageException(Kind.SHUT_DOWN, "disk " + disk.name + " is not served here");
    }
    return path;
  }

  private static void checkSize(long bytes) throws StorageException {
    if (bytes > MAX_BYTES) {
      throw new StorageException(Kind.UNSUPPORTED, "a disk can have at most 1 PiB");
    }
  }
}
