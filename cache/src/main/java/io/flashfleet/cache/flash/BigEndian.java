package io.flashfleet.cache.flash;

/**
 * Numbers in byte arrays. A restart handles millions before the optimising compiler has run, and
 * until it has, each access to a {@code ByteBuffer} is a chain of calls.
 */
final class BigEndian {
  private BigEndian() {}

  static int getInt(byte[] bytes, int at) {
    return bytes[at] << 24
        | (bytes[at + 1] & 0xff) << 16
        | (bytes[at + 2] & 0xff) << 8
        | bytes[at + 3] & 0xff;
  }

  static long getLong(byte[] bytes, int at) {
    return (long) getInt(bytes, at) << Integer.SIZE
        | Integer.toUnsignedLong(getInt(bytes, at + Integer.BYTES));
  }

  static void putInt(byte[] bytes, int at, int value) {
    bytes[at] = (byte) (value >>> 24);
    bytes[at + 1] = (byte) (value >>> 16);
    bytes[at + 2] = (byte) (value >>> 8);
    bytes[at + 3] = (byte) value;
  }

  static void putLong(byte[] bytes, int at, long value) {
    putInt(bytes, at, (int) (value >>> Integer.SIZE));
    putInt(bytes, at + Integer.BYTES, (int) value);
  }
}
