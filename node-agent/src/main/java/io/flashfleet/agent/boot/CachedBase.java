package io.flashfleet.agent.boot;

import io.flashfleet.storage.Extent;
import io.flashfleet.storage.Image;
import io.flashfleet.storage.ImageFormat;
import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.StorageException.Kind;
import io.flashfleet.storage.TableCache;
import io.flashfleet.v1.BootBase;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.util.List;
import java.util.concurrent.atomic.AtomicBoolean;
import org.jspecify.annotations.Nullable;

/** A read-only layer whose reads go by way of its boot cache. */
final class CachedBase implements Image {
  private final Image image;
  private final BootBase base;
  private final BootCaches caches;
  private final AtomicBoolean isClosed = new AtomicBoolean();

  CachedBase(Image image, BootBase base, BootCaches caches) {
    this.image = image;
    this.base = base;
    this.caches = caches;
  }

  @Override
  public void read(long offset, MemorySegment target) throws IOException {
    long end = offset + target.byteSize();
    if (offset < 0 || end > size()) {
      throw new StorageException(
          Kind.INVALID, location() + " has no bytes from " + offset + " to " + end);
    }
    for (long at = offset, next; at < end; at = next) {
      long first = at / BlockRange.BLOCK_BYTES;
      next = Math.min(end, (first + BlockRange.MAX_BLOCKS) * BlockRange.BLOCK_BYTES);
      BlockRange range =
          new BlockRange(first, (int) (Math.ceilDiv(next, BlockRange.BLOCK_BYTES) - first));
      caches.readForGuest(base, range, image);
      MemorySegment.copy(
          MemorySegment.ofArray(range.data), at - range.offset(), target, at - offset, next - at);
    }
  }

  @Override
  public String location() {
    return image.location();
  }

  @Override
  public long stamp() throws IOException {
    return image.stamp();
  }

  @Override
  public ImageFormat format() {
    return image.format();
  }

  @Override
  public long size() {
    return image.size();
  }

  @Override
  public boolean isReadOnly() {
    return true;
  }

  @Override
  public @Nullable Image backing() {
    return image.backing();
  }

  @Override
  public long heldRun(long offset, long length) throws IOException {
    return image.heldRun(offset, length);
  }

  @Override
  public long heldRunIfKnown(long offset, long length) {
    return image.heldRunIfKnown(offset, length);
  }

  @Override
  public List<Extent> blockStatus(long offset, long length) throws IOException {
    return image.blockStatus(offset, length);
  }

  @Override
  public void cacheTablesIn(TableCache flash) {
    image.cacheTablesIn(flash);
  }

  @Override
  public void write(long offset, MemorySegment source) throws IOException {
    image.write(offset, source);
  }

  @Override
  public void flush() {}

  @Override
  public void close() throws IOException {
    if (isClosed.compareAndSet(false, true)) {
      caches.release(base);
      image.close();
    }
  }
}
