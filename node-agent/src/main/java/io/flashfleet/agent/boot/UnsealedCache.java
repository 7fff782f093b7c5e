package io.flashfleet.agent.boot;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import io.flashfleet.v1.BootBase;
import java.io.Closeable;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.nio.channels.FileChannel;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardOpenOption;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;

/** A boot cache that is still growing. Closing it deletes whatever was not sealed. */
final class UnsealedCache implements Closeable {
  private final BootCacheStore store;
  private final BootBase base;
  private final long quotaBytes;
  private final Path path;
  private final FileChannel file;
  private final Map<Long, SealedCache.Slot> slots = new ConcurrentHashMap<>();

  @GuardedBy("this")
  private long reservedBytes;

  private volatile boolean isFull;

  UnsealedCache(BootCacheStore store, BootBase base, long quotaBytes, Path path)
      throws IOException {
    this.store = store;
    this.base = base;
    this.quotaBytes = quotaBytes;
    this.path = path;
    file = FileChannel.open(path, StandardOpenOption.READ, StandardOpenOption.WRITE);
  }

  long bytes() {
    return (long) slots.size() * BlockRange.BLOCK_BYTES;
  }

  /** Whether the cache has run out of room or is sealed, and so takes no more blocks. */
  boolean isFull() {
    return isFull;
  }

  /** Copies this cache's blocks into an empty range. Throws at the first bad checksum. */
  void read(BlockRange range) throws IOException {
    for (int i = 0; i < range.count; i++) {
      if (slots.get(range.first + i) instanceof SealedCache.Slot slot) {
        SealedCache.readFully(file, range.block(i), slot.offset());
        range.verify(i, slot.checksum());
      }
    }
  }

  /** Appends the new blocks of a complete range, as far as the quota and the store allow. */
  synchronized void add(BlockRange range) throws IOException {
    for (int i = 0; i < range.count && !isFull; i++) {
      if (slots.containsKey(range.first + i)) {
        continue;
      }
      if (bytes() + BlockRange.BLOCK_BYTES > quotaBytes || !store.reserve(BlockRange.BLOCK_BYTES)) {
        isFull = true;
        return;
      }
      reservedBytes += BlockRange.BLOCK_BYTES;
      var slot = new SealedCache.Slot(slots.size(), BlockRange.checksum(range.block(i)));
      write(range.block(i), slot.offset());
      slots.put(range.first + i, slot);
    }
  }

  /** Makes the file durable and hands it to the store. Reads may go on meanwhile. */
  SealedCache seal() throws IOException {
    synchronized (this) {
      isFull = true;
    }
    write(SealedCache.tail(base, slots), bytes());
    file.force(false);
    synchronized (this) {
      SealedCache sealed = store.put(base, path, reservedBytes);
      reservedBytes = 0;
      return sealed;
    }
  }

  private void write(ByteBuffer source, long offset) throws IOException {
    while (source.hasRemaining()) {
      file.write(source, offset + source.position());
    }
  }

  @Override
  public synchronized void close() throws IOException {
    isFull = true;
    store.release(reservedBytes);
    reservedBytes = 0;
    file.close();
    Files.deleteIfExists(path);
  }
}
