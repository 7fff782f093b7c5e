package io.flashfleet.agent.boot;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.StorageException.Kind;
import io.flashfleet.v1.BootBase;
import io.flashfleet.v1.BootCache;
import java.io.Closeable;
import java.io.EOFException;
import java.io.IOException;
import java.lang.foreign.Arena;
import java.lang.foreign.MemorySegment;
import java.nio.ByteBuffer;
import java.nio.channels.ClosedChannelException;
import java.nio.channels.FileChannel;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Map;
import java.util.TreeMap;
import java.util.stream.IntStream;
import org.jspecify.annotations.Nullable;

/**
 * A finished boot cache: a file that is never written again. Numbers are big-endian.
 *
 * <pre>
 * | 4 KiB slots, in the order of the boot | index | BootBase | footer |
 * index entry, by block: | block 8 | slot 4 | CRC32C of the slot 4 |
 * footer: | base's mtime 8 | entries 4 | length of BootBase 4 | CRC32C 4 | version 4 | magic 8 |
 * </pre>
 *
 * The footer's CRC covers everything from the index up to itself.
 */
final class SealedCache implements Closeable {
  private static final long MAGIC = 0x4646424f4f540d0aL;
  private static final int VERSION = 1;
  private static final int ENTRY_BYTES = 16;
  private static final int FOOTER_BYTES = 32;
  private static final int UNCHECKED_BYTES = 16;
  private static final int MAX_BASE_BYTES = 64 << 10;

  /** Where a block is in the file. */
  record Slot(int number, int checksum) {
    long offset() {
      return (long) number * BlockRange.BLOCK_BYTES;
    }
  }

  final Path path;
  final BootBase base;
  final long baseModifiedMs;
  volatile long lastUsedMs;

  private final FileChannel file;
  private final ByteBuffer index;
  private final int count;

  @GuardedBy("this")
  private @Nullable Arena arena;

  @GuardedBy("this")
  private @Nullable MemorySegment memory;

  private SealedCache(Path path, FileChannel file) throws IOException {
    this.path = path;
    this.file = file;
    long size = file.size();
    ByteBuffer footer = ByteBuffer.allocate(FOOTER_BYTES);
    readFully(file, footer, Math.max(0, size - FOOTER_BYTES));
    baseModifiedMs = footer.getLong(0);
    count = footer.getInt(8);
    int baseBytes = footer.getInt(12);
    if (footer.getLong(24) == MAGIC && footer.getInt(20) > VERSION) {
      throw new StorageException(
          Kind.UNSUPPORTED, path + " was made by a newer Flashfleet; upgrade, or delete the file");
    }
    long tailBytes = (long) count * ENTRY_BYTES + baseBytes + FOOTER_BYTES;
    if (footer.getLong(24) != MAGIC
        || (count | baseBytes) < 0
        || baseBytes > MAX_BASE_BYTES
        || bytes() > BootSettings.MAX_QUOTA_BYTES
        || bytes() + tailBytes != size) {
      throw new IOException("its footer is damaged");
    }
    index = ByteBuffer.allocate((int) tailBytes - UNCHECKED_BYTES);
    readFully(file, index, bytes());
    if (BlockRange.checksum(index.flip()) != footer.getInt(16)) {
      throw new IOException("its index is damaged");
    }
    base = BootBase.parseFrom(index.slice(count * ENTRY_BYTES, baseBytes));
    lastUsedMs = Files.getLastModifiedTime(path).toMillis();
  }

  static SealedCache open(Path path) throws IOException {
    FileChannel file = FileChannel.open(path);
    try {
      return new SealedCache(path, file);
    } catch (IOException | RuntimeException e) {
      try (file) {
        throw e;
      }
    }
  }

  /** What follows the slots in the file. */
  static ByteBuffer tail(BootBase base, Map<Long, Slot> slots) {
    byte[] name = base.toByteArray();
    ByteBuffer tail = ByteBuffer.allocate(slots.size() * ENTRY_BYTES + name.length + FOOTER_BYTES);
    new TreeMap<>(slots)
        .forEach(
            (block, slot) -> tail.putLong(block).putInt(slot.number()).putInt(slot.checksum()));
    tail.put(name).putLong(BaseImages.modifiedMs(base)).putInt(slots.size()).putInt(name.length);
    return tail.putInt(BlockRange.checksum(tail.slice(0, tail.position())))
        .putInt(VERSION)
        .putLong(MAGIC)
        .flip();
  }

  static void readFully(FileChannel file, ByteBuffer target, long offset) throws IOException {
    while (target.hasRemaining()) {
      if (file.read(target, offset + target.position()) < 0) {
        throw new EOFException("it is cut short");
      }
    }
  }

  long bytes() {
    return (long) count * BlockRange.BLOCK_BYTES;
  }

  long[] blocks() {
    return IntStream.range(0, count).mapToLong(i -> index.getLong(i * ENTRY_BYTES)).toArray();
  }

  /** Copies this cache's blocks into an empty range. Throws at the first bad checksum. */
  void read(BlockRange range) throws IOException {
    for (int entry = firstFrom(range.first); entry < count; entry++) {
      int at = entry * ENTRY_BYTES;
      long block = index.getLong(at);
      if (block >= range.first + range.count) {
        return;
      }
      int i = (int) (block - range.first);
      Slot slot = new Slot(index.getInt(at + 8), index.getInt(at + 12));
      if (!readMemory(slot, range.block(i))) {
        readFully(file, range.block(i), slot.offset());
      }
      range.verify(i, slot.checksum());
    }
  }

  private int firstFrom(long block) {
    int low = 0;
    for (int high = count; low < high; ) {
      int middle = (low + high) >>> 1;
      if (index.getLong(middle * ENTRY_BYTES) < block) {
        low = middle + 1;
      } else {
        high = middle;
      }
    }
    return low;
  }

  private synchronized boolean readMemory(Slot slot, ByteBuffer target) {
    if (memory != null) {
      MemorySegment.copy(
          memory, slot.offset(), MemorySegment.ofBuffer(target), 0, BlockRange.BLOCK_BYTES);
    }
    return memory != null;
  }

  /** Copies the slots into memory. Reads go to the file meanwhile. */
  void load() throws IOException {
    Arena filling = Arena.ofShared();
    try {
      MemorySegment copy = filling.allocate(bytes());
      long step = (long) BlockRange.MAX_BLOCKS * BlockRange.BLOCK_BYTES;
      for (long at = 0; at < bytes(); at += step) {
        readFully(file, copy.asSlice(at, Math.min(step, bytes() - at)).asByteBuffer(), at);
      }
      keep(filling, copy);
    } catch (IOException e) {
      filling.close();
      throw e;
    }
  }

  private synchronized void keep(Arena owner, MemorySegment copy) throws IOException {
    if (!file.isOpen()) {
      throw new ClosedChannelException();
    }
    arena = owner;
    memory = copy;
  }

  synchronized boolean isInMemory() {
    return memory != null;
  }

  synchronized void unload() {
    if (arena != null) {
      arena.close();
    }
    arena = null;
    memory = null;
  }

  BootCache describe() {
    return BootCache.newBuilder()
        .setBase(base)
        .setState(BootCache.State.STATE_SEALED)
        .setSizeBytes(bytes())
        .setInMemory(isInMemory())
        .setLastUsedMs(lastUsedMs)
        .build();
  }

  @Override
  public void close() throws IOException {
    file.close();
    unload();
  }
}
