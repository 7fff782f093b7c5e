package io.flashfleet.cache.flash;

import java.nio.ByteBuffer;

/**
 * The changes that the map log holds. Replaying from any earlier point gives the same map, which is
 * what lets a checkpoint be taken while the map changes.
 *
 * <pre>
 * 0      1       2     10      18
 * | type | flags | key | value |
 * </pre>
 */
final class Records {
  static final int BYTES = 18;

  /** Maps a block. The flags are its sector mask; the value is its slot, then its CRC. */
  static final byte PUT_CLEAN = 1;

  static final byte PUT_DIRTY = 2;
  static final byte DROP = 3;

  /** The image durably holds this block. */
  static final byte CLEANED = 4;

  /** The image may differ from the clean blocks of a region, whose number stands for the block. */
  static final byte SET_INTENT = 5;

  static final byte CLEAR_INTENT = 6;

  /** The value is the stamp of the layer's image. */
  static final byte STAMP = 7;

  /** The value is the bits of the layer's state. */
  static final byte STATE = 8;

  private static final int FLAGS_AT = 1;
  private static final int KEY_AT = 2;
  private static final int VALUE_AT = 10;

  /** One record, as recovery sees it. */
  record Entry(byte type, int flags, long key, long value) {
    boolean isPut() {
      return type == PUT_CLEAN || type == PUT_DIRTY;
    }

    int slot() {
      return (int) (value >>> Integer.SIZE);
    }

    int crc() {
      return (int) value;
    }
  }

  private Records() {}

  static long slotAndCrc(int slot, int crc) {
    return (long) slot << Integer.SIZE | Integer.toUnsignedLong(crc);
  }

  static void write(ByteBuffer target, byte type, int flags, long key, long value) {
    target.put(type).put((byte) flags).putLong(key).putLong(value);
  }

  static Entry read(byte[] source, int at) {
    return new Entry(
        source[at],
        source[at + FLAGS_AT] & 0xff,
        BigEndian.getLong(source, at + KEY_AT),
        BigEndian.getLong(source, at + VALUE_AT));
  }
}
