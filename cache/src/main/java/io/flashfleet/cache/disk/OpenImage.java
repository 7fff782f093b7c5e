package io.flashfleet.cache.disk;

import io.flashfleet.cache.ImageOpener;
import io.flashfleet.cache.datapath.ImageLifecycle;
import io.flashfleet.cache.flash.Layer;
import io.flashfleet.storage.Image;
import io.flashfleet.storage.StorageException;
import java.io.IOException;

/**
 * Forwards to {@link ImageLifecycle}.
 *
 * @deprecated Use {@link io.flashfleet.cache.FlashCache} and the disks that it attaches.
 */
@Deprecated
public final class OpenImage {
  private final ImageLifecycle target;

  public OpenImage(Disk disk, Layer layer, SharedLayers sharedLayers) {
    target = new ImageLifecycle(disk.target, disk.gate.target, layer, sharedLayers.target);
  }

  public DataPath open(Image image) throws IOException {
    return new DataPath(target.open(image));
  }

  public void snapshot(String newOrigin, ImageOpener reopen) throws IOException {
    target.snapshot(newOrigin, reopen::open);
  }

  public void checkRequest(long offset, long length, boolean isChange) throws StorageException {
    target.checkRequest(offset, length, isChange);
  }

  public Layer layer() {
    return target.layer();
  }

  public long size() {
    return target.size();
  }

  public boolean isReadOnly() {
    return target.isReadOnly();
  }

  public long flashWrittenBytes() {
    return target.flashWrittenBytes();
  }

  public void grow(long newSize) throws IOException {
    target.grow(newSize);
  }
}
