package io.flashfleet.storage.qcow2;

import static io.flashfleet.storage.BlockDevice.SECTOR_BYTES;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import io.flashfleet.storage.BlockDevice;
import io.flashfleet.storage.Buffers;
import io.flashfleet.storage.IoBatch;
import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.StorageException.Kind;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.nio.ByteBuffer;
import java.util.List;
import java.util.Map;
import java.util.SortedMap;
import org.jspecify.annotations.Nullable;

/** The file or device that holds an image. Its last cluster may be cut short. */
final class HostFile {
  private static final int SECTORS_PER_BATCH = 256;

  /** Part of a buffer, and its place in the file. */
  record Transfer(long offset, long position, long length) {}

  private final BlockDevice device;
  private final String location;
  private final boolean grows;
  private final Object syncLock = new Object();
  private volatile @Nullable IOException failedSync;

  @GuardedBy("this")
  private @Nullable IoBatch sectorBatch;

  HostFile(BlockDevice device, String location, boolean grows) {
    this.device = device;
    this.location = location;
    this.grows = grows;
  }

  long size() {
    return device.size();
  }

  /** Whether a write past the end lengthens the file, leaving zeroes in any gap. */
  boolean grows() {
    return grows;
  }

  /** Reads a range, of which whatever lies past the end is zeroes. */
  void read(long offset, MemorySegment target) throws IOException {
    long present = Math.clamp(size() - offset, 0, target.byteSize());
    if (present > 0) {
      device.read(offset, target.asSlice(0, present));
    }
    target.asSlice(present).fill((byte) 0);
  }

  /** Reads at any alignment. */
  ByteBuffer readBytes(long offset, int length) throws IOException {
    int skipped = (int) (offset % SECTOR_BYTES);
    byte[] bytes = new byte[(int) Geometry.alignUp(skipped + length, SECTOR_BYTES)];
    read(offset - skipped, MemorySegment.ofArray(bytes));
    return ByteBuffer.wrap(bytes).slice(skipped, length);
  }

  long[] readLongs(long offset, int count) throws IOException {
    long[] longs = new long[count];
    readBytes(offset, count * Long.BYTES).asLongBuffer().get(longs);
    return longs;
  }

  void write(long offset, MemorySegment source) throws IOException {
    requireRoom(offset + source.byteSize());
    device.write(offset, source);
  }

  /** Returns table entries as they are stored, padded to a whole sector. */
  static MemorySegment encode(long[] longs) {
    byte[] bytes = new byte[(int) Geometry.alignUp((long) longs.length * Long.BYTES, SECTOR_BYTES)];
    ByteBuffer.wrap(bytes).asLongBuffer().put(longs);
    return MemorySegment.ofArray(bytes);
  }

  /** Performs several transfers, all at once if the buffer allows. */
  void transfer(boolean isWrite, MemorySegment buffer, List<Transfer> transfers)
      throws IOException {
    if (transfers.size() > 1 && canBatch(buffer, transfers)) {
      IoBatch batch = new IoBatch(buffer, transfers.size());
      for (Transfer part : transfers) {
        batch.add(isWrite, part.offset(), (int) part.position(), (int) part.length());
      }
      device.submit(batch);
      return;
    }
    for (Transfer part : transfers) {
      MemorySegment slice = buffer.asSlice(part.position(), part.length());
      if (isWrite) {
        write(part.offset(), slice);
      } else {
        read(part.offset(), slice);
      }
    }
  }

  private boolean canBatch(MemorySegment buffer, List<Transfer> transfers) {
    long size = size();
    return buffer.isNative()
        && buffer.byteSize() <= Integer.MAX_VALUE
        && transfers.stream().allMatch(part -> part.offset() + part.length() <= size);
  }

  /** Writes scattered sectors in as few round trips as possible, merging neighbours. */
  synchronized void writeSectors(SortedMap<Long, MemorySegment> sectors) throws IOException {
    if (sectorBatch == null) {
      sectorBatch =
          new IoBatch(Buffers.aligned(SECTORS_PER_BATCH * SECTOR_BYTES), SECTORS_PER_BATCH);
    }
    IoBatch batch = sectorBatch;
    batch.clear();
    int position = 0;
    for (Map.Entry<Long, MemorySegment> sector : sectors.entrySet()) {
      requireRoom(sector.getKey() + SECTOR_BYTES);
      batch.buffer().asSlice(position).copyFrom(sector.getValue());
      batch.addMerging(true, sector.getKey(), position, SECTOR_BYTES);
      position += SECTOR_BYTES;
      if (position == batch.buffer().byteSize()) {
        device.submit(batch);
        batch.clear();
        position = 0;
      }
    }
    if (position > 0) {
      device.submit(batch);
    }
  }

  void trim(long offset, long length) throws IOException {
    long present = Math.min(length, size() - offset);
    if (present > 0) {
      device.trim(offset, present);
    }
  }

  /** Syncs one at a time, and never succeeds after a failure, which storage reports only once. */
  void flush() throws IOException {
    synchronized (syncLock) {
      if (failedSync instanceof IOException earlier) {
        throw new StorageException(
            StorageException.kindOf(earlier), String.valueOf(earlier.getMessage()), earlier);
      }
      try {
        device.flush();
      } catch (IOException e) {
        failedSync = e;
        throw e;
      }
    }
  }

  boolean hasFailedSync() {
    return failedSync != null;
  }

  /** The same file without the memory of a failed sync, for reading its metadata anew. */
  HostFile afresh() {
    return new HostFile(device, location, grows);
  }

  void requireRoom(long end) throws StorageException {
    if (!grows && end > size()) {
      throw refusal(
          Kind.NO_SPACE,
          "has filled its " + size() + "-byte device; extend the device and attach it again");
    }
  }

  /** Checks that a table starts on a cluster after the header, and ends within the file. */
  void checkTable(Geometry geometry, String name, long offset, long bytes) throws StorageException {
    long end = Geometry.alignUp(size(), geometry.clusterBytes());
    if (offset <= 0 || !geometry.isAligned(offset) || offset > end - Math.max(bytes, 1)) {
      throw damaged(name + " at " + Long.toUnsignedString(offset) + " is out of place");
    }
  }

  StorageException damaged(String how) {
    return refusal(Kind.IO, "is damaged: " + how + "; examine it with `qemu-img check`");
  }

  StorageException refusal(Kind kind, String predicate) {
    return new StorageException(kind, location + " " + predicate);
  }
}
