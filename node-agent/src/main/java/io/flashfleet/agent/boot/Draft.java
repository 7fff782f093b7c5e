package io.flashfleet.agent.boot;

import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.StorageException.Kind;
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
final class Draft implements Closeable {
  private final Shelf shelf;
  private final BootBase base;
  private final long quotaBytes;
  private final Path path;
  private final FileChannel file;
  private final Map<Long, SealedCache.Slot> slots = new ConcurrentHashMap<>();
  private long reservedBytes;
  private volatile boolean isFull;

  Draft(Shelf shelf, BootBase base, long quotaBytes, Path path) throws IOException {
    this.shelf = shelf;
    this.base = base;
    this.quotaBytes = quotaBytes;
    this.path = path;
    file = FileChannel.open(path, StandardOpenOption.READ, StandardOpenOption.WRITE);
  }

  long bytes() {
    return (long) slots.size() * Span.BLOCK_BYTES;
  }

  /** Whether it has refused a block, and so will take no more. */
  boolean isFull() {
    return isFull;
  }

  /** Adds the blocks that it has to an empty span. Throws at the first bad one. */
  void read(Span span) throws IOException {
    for (int i = 0; i < span.count; i++) {
      SealedCache.Slot slot = slots.get(span.first + i);
      if (slot != null) {
        SealedCache.readFully(file, span.block(i), slot.offset());
        if (Span.checksum(span.block(i)) != slot.checksum()) {
          throw new StorageException(
              Kind.INVALID, "block " + (span.first + i) + " fails its checksum");
        }
        span.held.set(i);
      }
    }
  }

  /** Appends the new blocks of a complete span, as far as the quota and the shelf allow. */
  synchronized void add(Span span) throws IOException {
    for (int i = 0; i < span.count && !isFull; i++) {
      if (slots.containsKey(span.first + i)) {
        continue;
      }
      if (bytes() + Span.BLOCK_BYTES > quotaBytes || !shelf.reserve(Span.BLOCK_BYTES)) {
        isFull = true;
        return;
      }
      reservedBytes += Span.BLOCK_BYTES;
      var slot = new SealedCache.Slot(slots.size(), Span.checksum(span.block(i)));
      write(span.block(i), slot.offset());
      slots.put(span.first + i, slot);
    }
  }

  /** Puts it on the shelf, durably. It can be read meanwhile. */
  SealedCache seal() throws IOException {
    synchronized (this) {
      isFull = true;
    }
    write(SealedCache.tail(base, slots), bytes());
    file.force(false);
    synchronized (this) {
      SealedCache sealed = shelf.put(base, path, reservedBytes);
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
    shelf.release(reservedBytes);
    reservedBytes = 0;
    file.close();
    Files.deleteIfExists(path);
  }
}
