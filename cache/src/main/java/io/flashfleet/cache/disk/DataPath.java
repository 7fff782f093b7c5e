package io.flashfleet.cache.disk;

import io.flashfleet.cache.datapath.CachedImage;
import io.flashfleet.cache.flash.Layer;
import io.flashfleet.storage.BlockDevice;
import io.flashfleet.storage.Extent;
import io.flashfleet.storage.Image;
import io.flashfleet.storage.IoBatch;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.util.List;

/**
 * Forwards to {@link CachedImage}.
 *
 * @deprecated Use {@link io.flashfleet.cache.FlashCache} and the disks that it attaches.
 */
@Deprecated
public final class DataPath implements BlockDevice {
  final CachedImage target;

  public DataPath(Disk disk, Layer layer, Image image, SharedLayers sharedLayers)
      throws IOException {
    this(new CachedImage(disk.target, layer, image, sharedLayers.target));
  }

  DataPath(CachedImage target) {
    this.target = target;
  }

  public Image image() {
    return target.image();
  }

  public BlockDevice withoutFlash() {
    return target.withoutFlash();
  }

  public long sharedBytes() {
    return target.sharedBytes();
  }

  @Override
  public long size() {
    return target.size();
  }

  @Override
  public void read(long offset, MemorySegment buffer) throws IOException {
    target.read(offset, buffer);
  }

  @Override
  public void write(long offset, MemorySegment source) throws IOException {
    target.write(offset, source);
  }

  @Override
  public void tryServe(IoBatch batch) {
    target.tryServe(batch);
  }

  @Override
  public void flush() throws IOException {
    target.flush();
  }

  public void sync() throws IOException {
    target.sync();
  }

  @Override
  public void trim(long offset, long length) throws IOException {
    target.trim(offset, length);
  }

  @Override
  public void writeZeroes(long offset, long length, boolean mayTrim) throws IOException {
    target.writeZeroes(offset, length, mayTrim);
  }

  @Override
  public List<Extent> blockStatus(long offset, long length) throws IOException {
    return target.blockStatus(offset, length);
  }

  @Override
  public void prefetch(long offset, long length) throws IOException {
    target.prefetch(offset, length);
  }

  public void settle() throws IOException {
    target.settle();
  }

  @Override
  public void close() throws IOException {
    target.close();
  }
}
