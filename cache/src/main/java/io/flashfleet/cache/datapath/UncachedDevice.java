package io.flashfleet.cache.datapath;

import io.flashfleet.storage.BlockDevice;
import io.flashfleet.storage.Extent;
import io.flashfleet.storage.Image;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.util.List;

/** Serves a disk from its image alone, after the flash has failed. */
record UncachedDevice(DiskState disk, Image image, Backend backend) implements BlockDevice {
  @Override
  public long size() {
    return image.size();
  }

  @Override
  public void read(long offset, MemorySegment target) throws IOException {
    image.read(offset, target);
    disk.readMissBytes.add(target.byteSize());
    disk.backendReadBytes.add(target.byteSize());
  }

  @Override
  public void write(long offset, MemorySegment source) throws IOException {
    backend.writeForGuest(offset, source);
    disk.writtenBytes.add(source.byteSize());
  }

  @Override
  public void flush() throws IOException {
    backend.flushForGuest();
  }

  @Override
  public void trim(long offset, long length) throws IOException {
    backend.changeForGuest(() -> image.trim(offset, length));
  }

  @Override
  public void writeZeroes(long offset, long length, boolean mayTrim) throws IOException {
    backend.changeForGuest(() -> image.writeZeroes(offset, length, mayTrim));
  }

  @Override
  public List<Extent> blockStatus(long offset, long length) throws IOException {
    return image.blockStatus(offset, length);
  }

  @Override
  public void close() {}
}
