package io.flashfleet.storage.nbd;

import java.lang.foreign.MemorySegment;

/**
 * One request of the client's, which fits the server's limits and can be sent again.
 *
 * @param data a read's target, which any thread can access, or a private copy of a write's payload
 */
record Command(int type, int flags, long offset, int length, MemorySegment data) {
  static final Command FLUSH = withoutData(Protocol.CMD_FLUSH, 0, 0, 0);
  static final Command DISCONNECT = withoutData(Protocol.CMD_DISC, 0, 0, 0);

  static Command withoutData(int type, int flags, long offset, int length) {
    return new Command(type, flags, offset, length, MemorySegment.NULL);
  }

  boolean isChange() {
    return type == Protocol.CMD_WRITE || type == Protocol.CMD_WRITE_ZEROES;
  }

  /** The command without FAST_ZERO, for resending a change that the server must not decline. */
  Command unconditional() {
    return new Command(type, flags & ~Protocol.FLAG_FAST_ZERO, offset, length, data);
  }

  boolean overlaps(Command other) {
    return offset < other.offset + other.length && other.offset < offset + length;
  }

  String describe() {
    String range = " " + length + " bytes at offset " + offset + " of";
    return switch (type) {
      case Protocol.CMD_READ -> "read" + range;
      case Protocol.CMD_WRITE -> "write" + range;
      case Protocol.CMD_WRITE_ZEROES -> "zero" + range;
      case Protocol.CMD_BLOCK_STATUS -> "map" + range;
      default -> "flush";
    };
  }
}
