package io.flashfleet.storage;

import java.io.IOException;
import java.lang.foreign.Arena;
import java.lang.foreign.MemorySegment;

/** Memory that direct I/O accepts. */
public final class Buffers {
  /** The alignment that suits every sector size. */
  public static final int ALIGNMENT = 4096;

  private static final MemorySegment ZEROES = aligned(1 << 20);

  private Buffers() {}

  /** Returns zeroed off-heap memory, which the garbage collector frees. For long-lived buffers. */
  public static MemorySegment aligned(long bytes) {
    return Arena.ofAuto().allocate(bytes, ALIGNMENT);
  }

  /** Zeroes a range of a device with ordinary writes. */
  public static void writeZeroes(BlockDevice device, long offset, long length) throws IOException {
    for (long done = 0; done < length; done += ZEROES.byteSize()) {
      device.write(offset + done, ZEROES.asSlice(0, Math.min(length - done, ZEROES.byteSize())));
    }
  }
}
