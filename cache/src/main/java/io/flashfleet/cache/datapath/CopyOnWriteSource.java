package io.flashfleet.cache.datapath;

import io.flashfleet.cache.flash.FlashFailedException;
import io.flashfleet.cache.policy.AdmissionPolicy;
import io.flashfleet.storage.BlockDevice;
import io.flashfleet.storage.StorageException;
import java.io.IOException;
import java.lang.foreign.MemorySegment;

/** Feeds copy-on-write from the cached backing layer, without caching anything for its sake. */
record CopyOnWriteSource(LayerReader backing) implements BlockDevice {
  @Override
  public long size() {
    return backing.image.size();
  }

  @Override
  public boolean isReadOnly() {
    return true;
  }

  @Override
  public void read(long offset, MemorySegment target) throws IOException {
    try {
      backing.read(offset, target, ReadPurpose.FILL, AdmissionPolicy.BYPASS);
    } catch (FlashFailedException e) {
      backing.image.read(offset, target);
    }
  }

  @Override
  public void write(long offset, MemorySegment source) throws IOException {
    throw new StorageException(StorageException.Kind.NOT_PERMITTED, "a backing layer is read-only");
  }

  @Override
  public void flush() {}

  @Override
  public void close() {}
}
