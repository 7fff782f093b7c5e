package io.flashfleet.storage.file;

import io.flashfleet.storage.Buffers;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.lang.ref.Reference;
import java.util.Objects;
import java.util.Queue;
import java.util.concurrent.ArrayBlockingQueue;

/**
 * Turns reads and writes of 512-byte sectors, in any memory, into ones that a file accepts. Those
 * that it accepts as they are go straight through and allocate nothing.
 */
final class Transfers {
  private static final int BOUNCE_BYTES = 256 << 10;
  private static final Queue<MemorySegment> IDLE_BOUNCE_BUFFERS = new ArrayBlockingQueue<>(64);

  private final OpenFile file;
  private final boolean mayLengthen;
  private final int sectorBytes;
  private final int addressMask;
  private final SectorLocks locks;

  /** If {@code mayLengthen}, a write at the end may pad the file to a whole sector. */
  Transfers(OpenFile file, SectorLocks locks, boolean mayLengthen) {
    this.file = file;
    this.mayLengthen = mayLengthen;
    sectorBytes = file.sectorBytes;
    boolean direct = file.caching == OpenFile.Caching.DIRECT;
    addressMask = direct ? Math.min(sectorBytes, Buffers.ALIGNMENT) - 1 : 0;
    this.locks = locks;
  }

  /** Whether the kernel takes this transfer as it is. */
  boolean isAligned(long offset, MemorySegment buffer, long position, long length) {
    return buffer.isNative()
        && ((buffer.address() + position) & addressMask) == 0
        && ((offset | length) & (sectorBytes - 1)) == 0;
  }

  void read(long offset, MemorySegment buffer, long position, long length) throws IOException {
    checkMemory(buffer, position, length, false);
    if (isAligned(offset, buffer, position, length)) {
      file.read(offset, buffer.address() + position, length);
      Reference.reachabilityFence(buffer);
      return;
    }
    MemorySegment bounce = borrow();
    try {
      for (long done = 0; done < length; ) {
        long skip = (offset + done) & (sectorBytes - 1);
        long part = Math.min(length - done, BOUNCE_BYTES - skip);
        long span = (skip + part + sectorBytes - 1) & -sectorBytes;
        file.read(offset + done - skip, bounce.address(), span);
        MemorySegment.copy(bounce, skip, buffer, position + done, part);
        done += part;
      }
    } finally {
      IDLE_BOUNCE_BUFFERS.offer(bounce);
    }
  }

  void write(long offset, MemorySegment buffer, long position, long length) throws IOException {
    checkMemory(buffer, position, length, true);
    if (isAligned(offset, buffer, position, length)) {
      writeWhole(offset, buffer.address() + position, length);
      Reference.reachabilityFence(buffer);
      return;
    }
    MemorySegment bounce = borrow();
    try {
      for (long done = 0; done < length; ) {
        long skip = (offset + done) & (sectorBytes - 1);
        long part = Math.min(length - done, BOUNCE_BYTES) & -sectorBytes;
        if (skip > 0 || part == 0) {
          part = Math.min(length - done, sectorBytes - skip);
          patch(offset + done, buffer.asSlice(position + done, part), bounce);
        } else {
          MemorySegment.copy(buffer, position + done, bounce, 0, part);
          writeWhole(offset + done, bounce.address(), part);
        }
        done += part;
      }
    } finally {
      IDLE_BOUNCE_BUFFERS.offer(bounce);
    }
  }

  /** Makes the checks that the JVM would make if the kernel were not given a bare address. */
  static void checkMemory(MemorySegment buffer, long position, long length, boolean isWrite) {
    Objects.checkFromIndexSize(position, length, buffer.byteSize());
    if (!buffer.scope().isAlive() || (!isWrite && buffer.isReadOnly())) {
      throw new IllegalArgumentException("the buffer is freed or read-only");
    }
  }

  private void writeWhole(long offset, long address, long length) throws IOException {
    long stripes = locks.stripes(offset, length);
    locks.beginWholeWrite(stripes);
    try {
      file.write(offset, address, length);
    } finally {
      locks.endWholeWrite(stripes);
    }
  }

  /** Changes part of one large sector. */
  private void patch(long offset, MemorySegment data, MemorySegment bounce) throws IOException {
    long start = offset & -sectorBytes;
    long stripe = locks.stripes(start, sectorBytes);
    locks.beginPatch(stripe);
    try {
      if (!mayLengthen && start + sectorBytes > file.length()) {
        bounce.copyFrom(data);
        file.writeTail(offset, bounce.address(), data.byteSize());
      } else {
        file.read(start, bounce.address(), sectorBytes);
        MemorySegment.copy(data, 0, bounce, offset - start, data.byteSize());
        file.write(start, bounce.address(), sectorBytes);
      }
    } finally {
      locks.endPatch(stripe);
    }
  }

  private static MemorySegment borrow() {
    MemorySegment idle = IDLE_BOUNCE_BUFFERS.poll();
    return idle != null ? idle : Buffers.aligned(BOUNCE_BYTES);
  }
}
