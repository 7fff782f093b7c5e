package io.flashfleet.storage.nbd;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatIOException;

import java.io.IOException;
import java.net.UnixDomainSocketAddress;
import java.nio.ByteBuffer;
import java.nio.channels.SocketChannel;
import java.nio.file.Path;

/** A client that sends exactly what a test says, valid or not, and gets simple replies. */
final class BareClient implements AutoCloseable {
  record Reply(long cookie, int error) {}

  final Wire wire;

  /** Connects and says nothing. */
  BareClient(Path socket) throws IOException {
    wire = Wire.over(SocketChannel.open(UnixDomainSocketAddress.of(socket)));
  }

  static ByteBuffer option(int option, byte[] data) {
    ByteBuffer bytes = ByteBuffer.allocate(Protocol.OPTION_BYTES + data.length);
    return bytes.putLong(Protocol.OPTION_MAGIC).putInt(option).putInt(data.length).put(data).flip();
  }

  static ByteBuffer request(int command, int flags, long cookie, long offset, int length) {
    ByteBuffer bytes = ByteBuffer.allocate(Protocol.REQUEST_BYTES).putInt(Protocol.REQUEST_MAGIC);
    bytes.putShort((short) flags).putShort((short) command);
    return bytes.putLong(cookie).putLong(offset).putInt(length).flip();
  }

  BareClient greet() throws IOException {
    wire.read(18);
    wire.write(ByteBuffer.allocate(4).putInt(Protocol.FIXED_NEWSTYLE | Protocol.NO_ZEROES).flip());
    return this;
  }

  /** Returns the type of the option's one reply. */
  int ask(int option, byte[] data) throws IOException {
    wire.write(option(option, data));
    ByteBuffer reply = wire.read(Protocol.OPTION_REPLY_BYTES);
    wire.skip(reply.getInt(16));
    return reply.getInt(12);
  }

  BareClient choose(String export) throws IOException {
    wire.write(option(Protocol.OPT_EXPORT_NAME, export.getBytes(UTF_8)));
    wire.read(10);
    return this;
  }

  void send(int command, int flags, long cookie, long offset, int length) throws IOException {
    ByteBuffer payload = ByteBuffer.allocate(command == Protocol.CMD_WRITE ? length : 0);
    while (payload.hasRemaining()) {
      payload.put((byte) cookie);
    }
    wire.write(request(command, flags, cookie, offset, length), payload.flip());
  }

  Reply receive() throws IOException {
    ByteBuffer header = wire.read(Protocol.SIMPLE_REPLY_BYTES);
    assertThat(header.getInt(0)).isEqualTo(Protocol.SIMPLE_REPLY_MAGIC);
    return new Reply(header.getLong(8), header.getInt(4));
  }

  /** Reads a sector, which must succeed, and returns its first byte. */
  int readSector(long offset) throws IOException {
    send(Protocol.CMD_READ, 0, -1, offset, 512);
    assertThat(receive()).isEqualTo(new Reply(-1, 0));
    return wire.read(512).get();
  }

  void assertDisconnectedWithoutReply() {
    assertThatIOException().isThrownBy(() -> wire.read(1));
  }

  @Override
  public void close() {
    wire.close();
  }
}
