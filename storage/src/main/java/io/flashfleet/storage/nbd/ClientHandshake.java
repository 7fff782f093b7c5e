package io.flashfleet.storage.nbd;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.StorageException.Kind;
import java.io.IOException;
import java.net.ProtocolException;
import java.nio.BufferUnderflowException;
import java.nio.ByteBuffer;

/** The client's side of newstyle negotiation. */
final class ClientHandshake {
  /** Larger transfers are split, so that the server can work on the parts side by side. */
  static final int MAX_PAYLOAD_BYTES = 1 << 20;

  private static final int MAX_REPLY_BYTES = 64 << 10;
  private static final int MAX_MINIMUM_BLOCK = 64 << 10;
  private static final long MAX_SIZE = 1L << 62;

  private record Reply(int type, ByteBuffer data) {}

  private final Wire wire;
  private final byte[] name;
  private long size = -1;
  private int flags;
  private int minimumBlock = 1;
  private long maxPayload = MAX_PAYLOAD_BYTES;

  ClientHandshake(Wire wire, String export) {
    this.wire = wire;
    name = export.getBytes(UTF_8);
  }

  RemoteExport negotiate() throws IOException {
    ByteBuffer greeting = wire.read(18);
    if (greeting.getLong() != Protocol.GREETING_MAGIC
        || greeting.getLong() != Protocol.OPTION_MAGIC) {
      throw new ProtocolException("the server does not speak newstyle NBD");
    }
    int agreed = greeting.getShort() & (Protocol.FIXED_NEWSTYLE | Protocol.NO_ZEROES);
    wire.write(ByteBuffer.allocate(Integer.BYTES).putInt(agreed).flip());
    try {
      boolean isFixed = (agreed & Protocol.FIXED_NEWSTYLE) != 0;
      boolean hasBlockStatus = isFixed && agreeOnStructuredReplies() && selectAllocationContext();
      if (!isFixed || !go()) {
        send(Protocol.OPT_EXPORT_NAME, ByteBuffer.wrap(name));
        int padding = (agreed & Protocol.NO_ZEROES) == 0 ? Protocol.EXPORT_PADDING_BYTES : 0;
        readBasics(wire.read(10 + padding));
      }
      return validated(hasBlockStatus);
    } catch (BufferUnderflowException e) {
      throw new ProtocolException("the server's description of the export is cut short");
    }
  }

  private boolean agreeOnStructuredReplies() throws IOException {
    send(Protocol.OPT_STRUCTURED_REPLY, ByteBuffer.allocate(0));
    return receive(Protocol.OPT_STRUCTURED_REPLY).type == Protocol.REP_ACK;
  }

  private boolean selectAllocationContext() throws IOException {
    byte[] context = Protocol.ALLOCATION_CONTEXT.getBytes(UTF_8);
    ByteBuffer query = named(2 * Integer.BYTES + context.length);
    send(Protocol.OPT_SET_META_CONTEXT, query.putInt(1).putInt(context.length).put(context));
    int matches = 0;
    Reply reply = receive(Protocol.OPT_SET_META_CONTEXT);
    for (; reply.type == Protocol.REP_META_CONTEXT; matches++) {
      reply = receive(Protocol.OPT_SET_META_CONTEXT);
    }
    return matches == 1 && reply.type == Protocol.REP_ACK;
  }

  /** Returns false if the server is too old for this option. */
  private boolean go() throws IOException {
    ByteBuffer request = named(2 * Short.BYTES);
    send(Protocol.OPT_GO, request.putShort((short) 1).putShort(Protocol.INFO_BLOCK_SIZE));
    Reply reply = receive(Protocol.OPT_GO);
    for (; reply.type == Protocol.REP_INFO; reply = receive(Protocol.OPT_GO)) {
      short subject = reply.data.getShort();
      if (subject == Protocol.INFO_EXPORT) {
        readBasics(reply.data);
      } else if (subject == Protocol.INFO_BLOCK_SIZE) {
        minimumBlock = reply.data.getInt();
        reply.data.getInt();
        maxPayload = Math.min(MAX_PAYLOAD_BYTES, Integer.toUnsignedLong(reply.data.getInt()));
      }
    }
    String said = Protocol.printable(UTF_8.decode(reply.data).toString());
    String detail = said.isEmpty() ? "" : " (" + said + ")";
    return switch (reply.type) {
      case Protocol.REP_ACK -> true;
      case Protocol.REP_ERR_UNSUP -> false;
      case Protocol.REP_ERR_UNKNOWN ->
          throw new StorageException(Kind.NOT_FOUND, "the server has no such export" + detail);
      case Protocol.REP_ERR_TLS_REQD ->
          throw new StorageException(
              Kind.UNSUPPORTED, "the server needs TLS, which is unsupported");
      default ->
          throw new StorageException(Kind.NOT_PERMITTED, "the server refused the export" + detail);
    };
  }

  private void readBasics(ByteBuffer data) {
    size = data.getLong();
    flags = data.getChar();
  }

  private RemoteExport validated(boolean hasBlockStatus) throws ProtocolException {
    if (size < 0 || size > MAX_SIZE) {
      throw new ProtocolException("the server gave no usable size for the export");
    }
    int unit = Math.max(minimumBlock, 512);
    boolean isPowerOfTwo = minimumBlock > 0 && Integer.bitCount(minimumBlock) == 1;
    if (!isPowerOfTwo || minimumBlock > MAX_MINIMUM_BLOCK || maxPayload < unit) {
      throw new ProtocolException("the server's block sizes are not valid");
    }
    return new RemoteExport(
        size & -minimumBlock, flags, minimumBlock, (int) maxPayload & -unit, hasBlockStatus);
  }

  private ByteBuffer named(int moreBytes) {
    return ByteBuffer.allocate(Integer.BYTES + name.length + moreBytes)
        .putInt(name.length)
        .put(name);
  }

  private void send(int option, ByteBuffer data) throws IOException {
    ByteBuffer header = ByteBuffer.allocate(Protocol.OPTION_BYTES).putLong(Protocol.OPTION_MAGIC);
    wire.write(header.putInt(option).putInt(data.capacity()).flip(), data.clear());
  }

  private Reply receive(int option) throws IOException {
    ByteBuffer header = wire.read(Protocol.OPTION_REPLY_BYTES);
    if (header.getLong() != Protocol.OPTION_REPLY_MAGIC || header.getInt() != option) {
      throw new ProtocolException("the server's answer to option " + option + " is malformed");
    }
    int type = header.getInt();
    int length = header.getInt();
    if (length < 0 || length > MAX_REPLY_BYTES) {
      throw new ProtocolException("the server's answer to option " + option + " is too long");
    }
    return new Reply(type, wire.read(length));
  }
}
