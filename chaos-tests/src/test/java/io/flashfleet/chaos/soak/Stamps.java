package io.flashfleet.chaos.soak;

import java.nio.ByteBuffer;
import java.util.Arrays;

/** The content of sectors: disk, offset and generation, repeated to fill each one. */
final class Stamps {
  static final int SECTOR_BYTES = 512;

  /** The generation of a sector of zeroes. */
  static final long ZEROES = 0;

  /** The generation that images start with. */
  static final long FIRST = 1;

  private static final int STAMP_BYTES = 16;

  private Stamps() {}

  static byte[] of(TestDisk disk, int firstSector, int count, long generation) {
    ByteBuffer data = ByteBuffer.allocate(count * SECTOR_BYTES);
    while (generation != ZEROES && data.hasRemaining()) {
      int offset = (firstSector + data.position() / SECTOR_BYTES) * SECTOR_BYTES;
      data.putInt(disk.ordinal() + 1).putInt(offset).putLong(generation);
    }
    return data.array();
  }

  /** The generation of the sector at {@code position}, which must be whole and in its place. */
  static long generation(TestDisk disk, int sector, byte[] data, int position) {
    ByteBuffer stamp = ByteBuffer.wrap(data, position, STAMP_BYTES);
    int diskNumber = stamp.getInt();
    int offset = stamp.getInt();
    long generation = stamp.getLong();
    byte[] whole = of(disk, sector, 1, generation);
    if (!Arrays.equals(whole, 0, SECTOR_BYTES, data, position, position + SECTOR_BYTES)) {
      throw new Violation(
          "wrong data: %s at %d is torn or foreign; it begins as disk %d, offset %d, generation %d"
              .formatted(disk, sector * SECTOR_BYTES, diskNumber, offset, generation));
    }
    return generation;
  }
}
