package io.flashfleet.storage.nbd;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.flashfleet.storage.BlockDevice;
import io.flashfleet.storage.Buffers;
import java.io.IOException;
import java.net.ProtocolException;
import java.nio.BufferUnderflowException;
import java.nio.ByteBuffer;
import java.util.Map;
import org.jspecify.annotations.Nullable;

/** The server's side of fixed newstyle negotiation. */
final class Handshake {
  private static final int MAX_OPTION_BYTES = 64 << 10;
  private static final String FULL =
      "the export is being removed, or already has " + Export.MAX_CLIENTS + " connections";

  private final Wire wire;
  private final Connection connection;
  private final Map<String, Export> exports;
  private @Nullable Export joined;
  private int option;
  private boolean omitsZeroes;
  private boolean isStructured;
  private @Nullable String blockStatusExport;

  Handshake(Connection connection, Map<String, Export> exports) {
    this.connection = connection;
    this.exports = exports;
    wire = connection.wire;
  }

  /** The export that counts the connection as a client, even if negotiation failed afterwards. */
  @Nullable Export joined() {
    return joined;
  }

  /** Returns null if the client leaves without choosing an export. */
  @Nullable NegotiatedOptions negotiate() throws IOException {
    greet();
    while (true) {
      ByteBuffer header = wire.read(Protocol.OPTION_BYTES);
      if (header.getLong() != Protocol.OPTION_MAGIC) {
        throw new ProtocolException("it sent an option with the wrong magic number");
      }
      option = header.getInt();
      ByteBuffer data = readData(Integer.toUnsignedLong(header.getInt()));
      if (option == Protocol.OPT_ABORT) {
        acknowledge();
        return null;
      }
      if (data != null && answer(data) instanceof Export chosen) {
        return new NegotiatedOptions(chosen, isStructured, chosen.name.equals(blockStatusExport));
      }
    }
  }

  private void greet() throws IOException {
    int offered = Protocol.FIXED_NEWSTYLE | Protocol.NO_ZEROES;
    ByteBuffer greeting = ByteBuffer.allocate(18);
    greeting.putLong(Protocol.GREETING_MAGIC).putLong(Protocol.OPTION_MAGIC);
    wire.write(greeting.putShort((short) offered).flip());
    int accepted = wire.read(Integer.BYTES).getInt();
    if ((accepted & ~offered) != 0) {
      throw new ProtocolException("it answered the greeting with unknown flags");
    }
    omitsZeroes = (accepted & Protocol.NO_ZEROES) != 0;
  }

  /** Returns null if the option was too long, and has been refused. */
  private @Nullable ByteBuffer readData(long length) throws IOException {
    if (length <= MAX_OPTION_BYTES) {
      return wire.read((int) length);
    }
    if (option == Protocol.OPT_EXPORT_NAME || length > Protocol.MAX_PAYLOAD_BYTES) {
      throw new ProtocolException("it sent an option of " + length + " bytes");
    }
    wire.skip(length);
    refuse(Protocol.REP_ERR_TOO_BIG, "an option may have at most 64 KiB");
    return null;
  }

  /** Returns the export that the option chose, if it did. */
  private @Nullable Export answer(ByteBuffer data) throws IOException {
    try {
      switch (option) {
        case Protocol.OPT_EXPORT_NAME -> {
          return chooseByName(UTF_8.decode(data).toString());
        }
        case Protocol.OPT_INFO, Protocol.OPT_GO -> {
          return describe(data);
        }
        case Protocol.OPT_LIST -> list(data);
        case Protocol.OPT_STRUCTURED_REPLY -> {
          expectRemaining(data, 0);
          isStructured = true;
          acknowledge();
        }
        case Protocol.OPT_LIST_META_CONTEXT, Protocol.OPT_SET_META_CONTEXT -> matchContexts(data);
        default -> refuse(Protocol.REP_ERR_UNSUP, "option " + option + " is not supported");
      }
    } catch (BufferUnderflowException e) {
      refuse(Protocol.REP_ERR_INVALID, "the lengths in option " + option + " do not add up");
    }
    return null;
  }

  private Export chooseByName(String name) throws IOException {
    Export export = exports.get(name);
    if (export != null && export.prepareForClient() instanceof String problem) {
      throw new ProtocolException(problem);
    }
    if (export == null || !join(export)) {
      // This option has no way to refuse but to hang up.
      throw new ProtocolException(export == null ? unknown(name) : FULL);
    }
    ByteBuffer reply = ByteBuffer.allocate(10 + (omitsZeroes ? 0 : Protocol.EXPORT_PADDING_BYTES));
    wire.write(reply.putLong(export.device.size()).putShort(flags(export.device)).clear());
    return export;
  }

  private boolean join(Export export) {
    if (export.join(connection)) {
      joined = export;
      export.reportClients();
    }
    return joined != null;
  }

  private void list(ByteBuffer data) throws IOException {
    expectRemaining(data, 0);
    for (Export export : exports.values().stream().filter(each -> each.isListed).toList()) {
      byte[] bytes = export.name.getBytes(UTF_8);
      reply(
          Protocol.REP_SERVER,
          ByteBuffer.allocate(4 + bytes.length).putInt(bytes.length).put(bytes));
    }
    acknowledge();
  }

  /** Sends the block sizes whether asked or not, since it enforces them either way. */
  private @Nullable Export describe(ByteBuffer data) throws IOException {
    String name = string(data);
    expectRemaining(data, Short.BYTES * Short.toUnsignedInt(data.getShort()));
    Export export = exports.get(name);
    if (export == null) {
      refuse(Protocol.REP_ERR_UNKNOWN, unknown(name));
      return null;
    }
    if (export.prepareForClient() instanceof String problem) {
      refuse(Protocol.REP_ERR_UNKNOWN, problem);
      return null;
    }
    if (option == Protocol.OPT_GO && !join(export)) {
      refuse(Protocol.REP_ERR_POLICY, FULL);
      return null;
    }
    ByteBuffer basics = ByteBuffer.allocate(12).putShort(Protocol.INFO_EXPORT);
    reply(Protocol.REP_INFO, basics.putLong(export.device.size()).putShort(flags(export.device)));
    ByteBuffer sizes = ByteBuffer.allocate(14).putShort(Protocol.INFO_BLOCK_SIZE);
    sizes.putInt(BlockDevice.SECTOR_BYTES).putInt(Buffers.ALIGNMENT);
    reply(Protocol.REP_INFO, sizes.putInt(Protocol.MAX_PAYLOAD_BYTES));
    acknowledge();
    return option == Protocol.OPT_GO ? export : null;
  }

  private void matchContexts(ByteBuffer data) throws IOException {
    boolean selects = option == Protocol.OPT_SET_META_CONTEXT;
    blockStatusExport = selects ? null : blockStatusExport;
    String name = string(data);
    long queries = Integer.toUnsignedLong(data.getInt());
    boolean matches = queries == 0 && !selects;
    for (long i = 0; i < queries; i++) {
      String query = string(data);
      matches |= query.equals(Protocol.ALLOCATION_CONTEXT) || (!selects && query.equals("base:"));
    }
    expectRemaining(data, 0);
    if (selects && !isStructured) {
      refuse(Protocol.REP_ERR_INVALID, "block status needs structured replies");
      return;
    }
    if (exports.get(name) == null) {
      refuse(Protocol.REP_ERR_UNKNOWN, unknown(name));
      return;
    }
    if (matches) {
      byte[] context = Protocol.ALLOCATION_CONTEXT.getBytes(UTF_8);
      ByteBuffer match = ByteBuffer.allocate(Integer.BYTES + context.length);
      match.putInt(selects ? NegotiatedOptions.ALLOCATION_CONTEXT_ID : 0).put(context);
      reply(Protocol.REP_META_CONTEXT, match);
      blockStatusExport = selects ? name : blockStatusExport;
    }
    acknowledge();
  }

  private short flags(BlockDevice device) {
    int changes = Protocol.SEND_FUA | Protocol.SEND_TRIM | Protocol.SEND_WRITE_ZEROES;
    return (short)
        (Protocol.HAS_FLAGS
            | Protocol.SEND_FLUSH
            | Protocol.SEND_CACHE
            | Protocol.CAN_MULTI_CONN
            | (isStructured ? Protocol.SEND_DF : 0)
            | (device.isReadOnly() ? Protocol.READ_ONLY : changes));
  }

  private void acknowledge() throws IOException {
    reply(Protocol.REP_ACK, ByteBuffer.allocate(0));
  }

  private void refuse(int error, String message) throws IOException {
    reply(error, ByteBuffer.wrap(message.getBytes(UTF_8)));
  }

  /** Sends all of {@code data}, wherever its position is. */
  private void reply(int type, ByteBuffer data) throws IOException {
    ByteBuffer header = ByteBuffer.allocate(Protocol.OPTION_REPLY_BYTES);
    header.putLong(Protocol.OPTION_REPLY_MAGIC).putInt(option).putInt(type).putInt(data.capacity());
    wire.write(header.flip(), data.clear());
  }

  /** There is no default export: a client that reconnected to one might get another disk. */
  private static String unknown(String name) {
    return name.isEmpty()
        ? "there is no default export; give the disk's name as the export name"
        : "no disk named '" + Protocol.printable(name) + "' is attached here";
  }

  private static String string(ByteBuffer data) {
    int length = data.getInt();
    if (length < 0 || length > data.remaining()) {
      throw new BufferUnderflowException();
    }
    byte[] bytes = new byte[length];
    data.get(bytes);
    return new String(bytes, UTF_8);
  }

  private static void expectRemaining(ByteBuffer data, int bytes) {
    if (data.remaining() != bytes) {
      throw new BufferUnderflowException();
    }
  }
}
