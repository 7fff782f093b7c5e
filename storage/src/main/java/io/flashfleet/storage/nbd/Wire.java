package io.flashfleet.storage.nbd;

import java.io.EOFException;
import java.io.IOException;
import java.net.StandardSocketOptions;
import java.nio.ByteBuffer;
import java.nio.channels.GatheringByteChannel;
import java.nio.channels.ReadableByteChannel;
import java.nio.channels.SocketChannel;
import jdk.net.ExtendedSocketOptions;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** A blocking byte stream with one reader and one writer at a time. Closing it wakes both. */
class Wire {
  private static final Logger LOG = LoggerFactory.getLogger(Wire.class);
  private static final int SEND_BUFFER_BYTES = 4 << 20;
  private static final int KEEPALIVE_SECONDS = 10;
  private static final int KEEPALIVE_PROBES = 5;

  private final ReadableByteChannel in;
  private final GatheringByteChannel out;

  Wire(ReadableByteChannel in, GatheringByteChannel out) {
    this.in = in;
    this.out = out;
  }

  static Wire over(SocketChannel socket) throws IOException {
    tune(socket);
    return new Wire(socket, socket);
  }

  static void tune(SocketChannel socket) throws IOException {
    if (socket.supportedOptions().contains(StandardSocketOptions.TCP_NODELAY)) {
      socket.setOption(StandardSocketOptions.TCP_NODELAY, true);
      // Writes have no timeout, so only keepalives can reveal that the server has died.
      socket.setOption(StandardSocketOptions.SO_KEEPALIVE, true);
      socket.setOption(ExtendedSocketOptions.TCP_KEEPIDLE, KEEPALIVE_SECONDS);
      socket.setOption(ExtendedSocketOptions.TCP_KEEPINTERVAL, KEEPALIVE_SECONDS);
      socket.setOption(ExtendedSocketOptions.TCP_KEEPCOUNT, KEEPALIVE_PROBES);
    } else {
      // Unlike TCP's, a unix socket's buffer does not grow by itself.
      socket.setOption(StandardSocketOptions.SO_SNDBUF, SEND_BUFFER_BYTES);
    }
  }

  /** Reads whatever has arrived, waiting for at least one byte. */
  void readSome(ByteBuffer target) throws IOException {
    if (in.read(target) < 0) {
      throw new EOFException("the other side closed the connection");
    }
  }

  /** Like {@link #readSome}, for when bytes are likely to come at once and nobody is writing. */
  void readSoon(ByteBuffer target) throws IOException {
    readSome(target);
  }

  void readFully(ByteBuffer target) throws IOException {
    while (target.hasRemaining()) {
      readSome(target);
    }
  }

  ByteBuffer read(int bytes) throws IOException {
    ByteBuffer target = ByteBuffer.allocate(bytes);
    readFully(target);
    return target.flip();
  }

  void skip(long bytes) throws IOException {
    ByteBuffer waste = ByteBuffer.allocate((int) Math.min(bytes, 64 << 10));
    for (long left = bytes; left > 0; left -= waste.limit()) {
      readFully(waste.clear().limit((int) Math.min(left, waste.capacity())));
    }
  }

  /** Like {@link #skip(long)}, but starts with the bytes that have been read into {@code input}. */
  void skip(ByteBuffer input, long bytes) throws IOException {
    int buffered = (int) Math.min(bytes, input.remaining());
    input.position(input.position() + buffered);
    skip(bytes - buffered);
  }

  void write(ByteBuffer... parts) throws IOException {
    write(parts, parts.length);
  }

  void write(ByteBuffer[] parts, int count) throws IOException {
    for (int first = 0; first < count; first++) {
      while (parts[first].hasRemaining()) {
        writeSome(parts, first, count - first);
      }
    }
  }

  long writeSome(ByteBuffer[] parts, int first, int count) throws IOException {
    return out.write(parts, first, count);
  }

  /** Is called just before the channels are closed. */
  void shutDown() throws IOException {}

  void close() {
    try (in;
        out) {
      shutDown();
    } catch (IOException e) {
      LOG.debug("could not close an NBD connection", e);
    }
  }
}
