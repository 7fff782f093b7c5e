package io.flashfleet.storage.qcow2;

import static io.flashfleet.storage.BlockDevice.SECTOR_BYTES;

import java.lang.foreign.MemorySegment;
import java.util.BitSet;
import java.util.SortedMap;

/** Packed refcounts of 1 to 64 bits: big-endian, but from the lowest bit up within a byte. */
final class RefcountPage {
  private final byte[] bytes;
  private final long hostOffset;
  private final int bits;
  private final BitSet changedSectors = new BitSet();

  RefcountPage(Geometry geometry, long hostOffset, int length) {
    this.hostOffset = hostOffset;
    bytes = new byte[length];
    bits = 1 << geometry.refcountOrder();
  }

  MemorySegment content() {
    return MemorySegment.ofArray(bytes);
  }

  long get(int index) {
    int at = index * bits / Byte.SIZE;
    if (bits < Byte.SIZE) {
      return bytes[at] >> (index * bits % Byte.SIZE) & ((1 << bits) - 1);
    }
    long count = 0;
    for (int i = 0; i < bits / Byte.SIZE; i++) {
      count = count << Byte.SIZE | (bytes[at + i] & 0xff);
    }
    return count;
  }

  void set(int index, long count) {
    int at = index * bits / Byte.SIZE;
    changedSectors.set(at / SECTOR_BYTES);
    if (bits < Byte.SIZE) {
      int shift = index * bits % Byte.SIZE;
      bytes[at] = (byte) (bytes[at] & ~(((1 << bits) - 1) << shift) | count << shift);
      return;
    }
    for (int i = 0; i < bits / Byte.SIZE; i++) {
      bytes[at + i] = (byte) (count >>> (bits - Byte.SIZE * (i + 1)));
    }
  }

  void collectChanges(SortedMap<Long, MemorySegment> sectors) {
    changedSectors.stream()
        .mapToLong(sector -> (long) sector * SECTOR_BYTES)
        .forEach(at -> sectors.put(hostOffset + at, content().asSlice(at, SECTOR_BYTES)));
  }

  boolean isChanged() {
    return !changedSectors.isEmpty();
  }

  void markWritten() {
    changedSectors.clear();
  }
}
