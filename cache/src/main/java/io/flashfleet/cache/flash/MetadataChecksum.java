package io.flashfleet.cache.flash;

import java.nio.ByteBuffer;
import java.util.zip.CRC32C;

/** Guards a piece of metadata with a CRC32C in its first four bytes. */
final class MetadataChecksum {
  private MetadataChecksum() {}

  static void seal(ByteBuffer buffer, int start, int length) {
    buffer.putInt(start, crc(buffer, start, length));
  }

  static boolean isIntact(ByteBuffer buffer, int start, int length) {
    return buffer.getInt(start) == crc(buffer, start, length);
  }

  private static int crc(ByteBuffer buffer, int start, int length) {
    CRC32C crc = new CRC32C();
    crc.update(buffer.slice(start + Integer.BYTES, length - Integer.BYTES));
    return (int) crc.getValue();
  }
}
