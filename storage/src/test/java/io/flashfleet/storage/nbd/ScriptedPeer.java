package io.flashfleet.storage.nbd;

import java.nio.ByteBuffer;
import java.nio.channels.GatheringByteChannel;
import java.nio.channels.ReadableByteChannel;

/** The far end of a wire. It says its script in small pieces and hangs up, heeding no answer. */
final class ScriptedPeer implements ReadableByteChannel, GatheringByteChannel {
  private final ByteBuffer script;
  private final int pieceBytes;

  ScriptedPeer(byte[] script) {
    this.script = ByteBuffer.wrap(script);
    pieceBytes = script.length % 2 == 0 ? Integer.MAX_VALUE : 13;
  }

  /** Joins byte arrays, strings and big-endian shorts, ints and longs. */
  static byte[] bytes(Object... parts) {
    ByteBuffer all = ByteBuffer.allocate(1 << 14);
    for (Object part : parts) {
      switch (part) {
        case Short value -> all.putShort(value);
        case Integer value -> all.putInt(value);
        case Long value -> all.putLong(value);
        case ByteBuffer value -> all.put(value);
        case String value -> value.chars().forEach(c -> all.put((byte) c));
        default -> all.put((byte[]) part);
      }
    }
    byte[] joined = new byte[all.position()];
    all.get(0, joined);
    return joined;
  }

  Wire wire() {
    return new Wire(this, this);
  }

  @Override
  public int read(ByteBuffer target) {
    int count = Math.min(pieceBytes, Math.min(target.remaining(), script.remaining()));
    target.put(script.array(), script.position(), count);
    script.position(script.position() + count);
    return count == 0 && !script.hasRemaining() ? -1 : count;
  }

  @Override
  public int write(ByteBuffer source) {
    int count = source.remaining();
    source.position(source.limit());
    return count;
  }

  @Override
  public long write(ByteBuffer[] sources, int first, int count) {
    return write(sources[first]);
  }

  @Override
  public long write(ByteBuffer[] sources) {
    return write(sources, 0, sources.length);
  }

  @Override
  public boolean isOpen() {
    return true;
  }

  @Override
  public void close() {}
}
