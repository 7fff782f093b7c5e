package io.flashfleet.storage.nbd;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.flashfleet.storage.Extent;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.net.ProtocolException;
import java.nio.ByteBuffer;
import java.util.Map;

/** Parses a server's replies into the calls that they answer, trusting none of their numbers. */
final class ReplyReader {
  private static final int INPUT_BYTES = 128 << 10;
  private static final int MAX_EXTENTS = 1024;
  private static final int DESCRIPTOR_BYTES = 8;

  private final Wire wire;
  private final Map<Long, Call> pending;
  private final ByteBuffer input = ByteBuffer.allocateDirect(INPUT_BYTES).limit(0);

  ReplyReader(Wire wire, Map<Long, Call> pending) {
    this.wire = wire;
    this.pending = pending;
  }

  /** Reads until some call has its whole reply, and returns that call's cookie. */
  long readReply() throws IOException {
    while (true) {
      int magic = need(Protocol.SIMPLE_REPLY_BYTES).getInt();
      int errorOrKind = input.getInt();
      long cookie = input.getLong();
      Call call = pending.get(cookie);
      if (call == null || (magic != Protocol.SIMPLE_REPLY_MAGIC && magic != Protocol.CHUNK_MAGIC)) {
        throw new ProtocolException("the server sent something that answers no request");
      }
      boolean isLast = true;
      if (magic == Protocol.SIMPLE_REPLY_MAGIC) {
        readSimple(call, errorOrKind);
      } else {
        readChunk(call, (short) errorOrKind, Integer.toUnsignedLong(need(4).getInt()));
        isLast = ((errorOrKind >>> Short.SIZE) & Protocol.CHUNK_DONE) != 0;
      }
      if (isLast) {
        check(call.error != 0 || call.isComplete());
        return cookie;
      }
    }
  }

  private void readSimple(Call call, int error) throws IOException {
    if (error != 0) {
      call.error = error;
    } else if (call.command.type() == Protocol.CMD_READ) {
      call.cover(call.command.offset(), call.command.length());
      copyTo(call.command.data());
    }
  }

  private void readChunk(Call call, short type, long length) throws IOException {
    check(length <= Protocol.MAX_PAYLOAD_BYTES);
    switch (type) {
      case Protocol.CHUNK_NONE -> check(length == 0);
      case Protocol.CHUNK_DATA -> {
        check(length > Long.BYTES);
        int start = call.cover(need(Long.BYTES).getLong(), length - Long.BYTES);
        copyTo(call.command.data().asSlice(start, length - Long.BYTES));
      }
      case Protocol.CHUNK_HOLE -> {
        check(length == Long.BYTES + Integer.BYTES);
        long offset = need((int) length).getLong();
        long bytes = Integer.toUnsignedLong(input.getInt());
        call.command.data().asSlice(call.cover(offset, bytes), bytes).fill((byte) 0);
      }
      case Protocol.CHUNK_BLOCK_STATUS -> readExtents(call, length);
      default -> {
        // Every type with the top bit set is an error, and begins in the same way.
        check(type < 0);
        readError(call, length);
      }
    }
  }

  private void readExtents(Call call, long length) throws IOException {
    check(call.command.type() == Protocol.CMD_BLOCK_STATUS && call.extents.isEmpty());
    check(length > Integer.BYTES && length % DESCRIPTOR_BYTES == Integer.BYTES);
    wire.skip(input, Integer.BYTES);
    long count = length / DESCRIPTOR_BYTES;
    while (call.extents.size() < Math.min(count, MAX_EXTENTS)) {
      long bytes = Integer.toUnsignedLong(need(DESCRIPTOR_BYTES).getInt());
      int state = input.getInt();
      check(bytes > 0);
      call.extents.add(
          new Extent(
              bytes, (state & Protocol.STATE_HOLE) != 0, (state & Protocol.STATE_ZERO) != 0));
    }
    wire.skip(input, (count - call.extents.size()) * DESCRIPTOR_BYTES);
  }

  private void readError(Call call, long length) throws IOException {
    int fixedBytes = Integer.BYTES + Short.BYTES;
    check(length >= fixedBytes);
    call.error = need(fixedBytes).getInt();
    byte[] message = new byte[input.getChar()];
    check(call.error != 0 && message.length <= length - fixedBytes);
    need(message.length).get(message);
    call.message = Protocol.printable(new String(message, UTF_8));
    wire.skip(input, length - fixedBytes - message.length);
  }

  private void copyTo(MemorySegment target) throws IOException {
    for (long done = 0; done < target.byteSize(); ) {
      int part = (int) Math.min(target.byteSize() - done, need(1).remaining());
      MemorySegment.copy(MemorySegment.ofBuffer(input), 0, target, done, part);
      input.position(input.position() + part);
      done += part;
    }
  }

  private ByteBuffer need(int bytes) throws IOException {
    while (input.remaining() < bytes) {
      wire.readSome(input.compact());
      input.flip();
    }
    return input;
  }

  private static void check(boolean isValid) throws ProtocolException {
    if (!isValid) {
      throw new ProtocolException("the server sent a malformed reply");
    }
  }
}
