package io.flashfleet.chaos.soak;

import static io.flashfleet.chaos.soak.Stamps.SECTOR_BYTES;
import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.EOFException;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.net.UnixDomainSocketAddress;
import java.nio.ByteBuffer;
import java.nio.channels.SocketChannel;

/**
 * A connection to one disk on one agent, made again by the first request after a break. It shares
 * no code with the product, whose own client hides the breaks and errors that matter here.
 */
final class NbdConnection implements AutoCloseable {
  private static final long OPTION_MAGIC = 0x49484156454F5054L;
  private static final int REQUEST_MAGIC = 0x25609513;
  private static final int REPLY_MAGIC = 0x67446698;
  private static final int FIXED_NEWSTYLE_NO_ZEROES = 3;
  private static final int OPTION_EXPORT_NAME = 1;
  private static final int READ = 0;
  private static final int WRITE = 1;
  private static final int FLUSH = 3;
  private static final int TRIM = 4;
  private static final int WRITE_ZEROES = 6;
  private static final int FUA = 1 << 16;
  private static final int ESHUTDOWN = 108;
  private static final byte[] NOTHING = {};

  private final Node agent;
  private final TestDisk disk;
  private SocketChannel socket;

  /** The agent answered with an error, which QEMU would pass to its guest. */
  static final class ErrorReply extends IOException {
    private static final long serialVersionUID = 1;

    ErrorReply(String message) {
      super(message);
    }
  }

  NbdConnection(Node agent, TestDisk disk) {
    this.agent = agent;
    this.disk = disk;
  }

  byte[] read(int sector, int count) throws IOException {
    return call(READ, sector, count, NOTHING);
  }

  void write(int sector, int count, long generation, boolean fua) throws IOException {
    if (generation == Stamps.ZEROES) {
      call(WRITE_ZEROES | (fua ? FUA : 0), sector, count, NOTHING);
    } else {
      call(WRITE | (fua ? FUA : 0), sector, count, Stamps.of(disk, sector, count, generation));
    }
  }

  void trim(int sector, int count) throws IOException {
    call(TRIM, sector, count, NOTHING);
  }

  void flush() throws IOException {
    call(FLUSH, 0, 0, NOTHING);
  }

  private byte[] call(int command, int sector, int count, byte[] payload) throws IOException {
    int error;
    try {
      if (socket == null) {
        connect();
      }
      ByteBuffer request = ByteBuffer.allocate(28 + payload.length);
      request.putInt(REQUEST_MAGIC).putInt(command).putLong(sector);
      send(request.putLong((long) sector * SECTOR_BYTES).putInt(count * SECTOR_BYTES).put(payload));
      ByteBuffer reply = receive(16);
      if (reply.getInt(0) != REPLY_MAGIC || reply.getLong(8) != sector) {
        throw new Violation(agent + " sent a malformed reply for " + disk);
      }
      error = reply.getInt(4);
      Waits.expect(error != ESHUTDOWN, agent + " is stopping");
      if (error == 0) {
        return command == READ ? receive(count * SECTOR_BYTES).array() : NOTHING;
      }
    } catch (IOException e) {
      close();
      throw e;
    }
    throw new ErrorReply(
        "%s answered command %d for %s at %d with error %d"
            .formatted(agent, command & ~FUA, disk, sector * SECTOR_BYTES, error));
  }

  private void connect() throws IOException {
    socket = SocketChannel.open(UnixDomainSocketAddress.of(agent.nbdSocket()));
    receive(18);
    byte[] name = disk.toString().getBytes(UTF_8);
    ByteBuffer choice = ByteBuffer.allocate(20 + name.length).putInt(FIXED_NEWSTYLE_NO_ZEROES);
    send(choice.putLong(OPTION_MAGIC).putInt(OPTION_EXPORT_NAME).putInt(name.length).put(name));
    receive(10);
  }

  private void send(ByteBuffer bytes) throws IOException {
    for (bytes.flip(); bytes.hasRemaining(); ) {
      socket.write(bytes);
    }
  }

  private ByteBuffer receive(int length) throws IOException {
    ByteBuffer bytes = ByteBuffer.allocate(length);
    while (bytes.hasRemaining()) {
      if (socket.read(bytes) < 0) {
        throw new EOFException(agent + " closed the connection to " + disk);
      }
    }
    return bytes;
  }

  @Override
  public void close() {
    try (SocketChannel _ = socket) {
      socket = null;
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }
}
