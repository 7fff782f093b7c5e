package io.flashfleet.storage.nbd;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.flashfleet.storage.Extent;
import io.flashfleet.storage.StorageException;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.List;
import java.util.Queue;
import java.util.concurrent.ConcurrentLinkedQueue;
import java.util.concurrent.locks.Lock;
import java.util.concurrent.locks.ReentrantLock;

/**
 * Encodes and sends one connection's replies.
 *
 * <p>A worker that finds the socket busy leaves its reply for whoever is writing. So replies travel
 * together under load, and a client that stops reading holds up one thread at most.
 */
final class ReplyWriter {
  private static final int MAX_GATHERED = 64;
  private static final int MAX_EXTENTS = 4096;
  private static final int MAX_MESSAGE_CHARS = 1000;

  private final Connection connection;
  private final boolean isStructured;
  private final Lock writing = new ReentrantLock();
  private final Queue<SlowRequest> ready = new ConcurrentLinkedQueue<>();

  ReplyWriter(Connection connection, boolean isStructured) {
    this.connection = connection;
    this.isStructured = isStructured;
  }

  /** Fills {@code header} with a simple reply, ready to send. */
  static void success(ByteBuffer header, long cookie) {
    simple(header, cookie, 0).flip();
  }

  /** Fills {@code header} with what precedes the data of a read, ready to send. */
  void dataHeader(ByteBuffer header, long cookie, long offset, int length) {
    if (isStructured) {
      lastChunk(header, Protocol.CHUNK_DATA, cookie, Long.BYTES + length).putLong(offset).flip();
    } else {
      success(header, cookie);
    }
  }

  static ByteBuffer blockStatus(long cookie, List<Extent> extents) {
    int count = Math.min(extents.size(), MAX_EXTENTS);
    int length = Integer.BYTES + count * 2 * Integer.BYTES;
    ByteBuffer reply = ByteBuffer.allocate(Protocol.CHUNK_BYTES + length);
    lastChunk(reply, Protocol.CHUNK_BLOCK_STATUS, cookie, length);
    reply.putInt(NegotiatedOptions.ALLOCATION_CONTEXT_ID);
    for (Extent extent : extents.subList(0, count)) {
      int hole = extent.isHole() ? Protocol.STATE_HOLE : 0;
      reply
          .putInt((int) extent.length())
          .putInt(extent.isZero() ? hole | Protocol.STATE_ZERO : hole);
    }
    return reply.flip();
  }

  ByteBuffer failure(long cookie, IOException failure) {
    int error = Protocol.errorFor(StorageException.kindOf(failure));
    if (!isStructured) {
      return simple(ByteBuffer.allocate(Protocol.SIMPLE_REPLY_BYTES), cookie, error).flip();
    }
    String text = String.valueOf(failure.getMessage());
    byte[] message = text.substring(0, Math.min(text.length(), MAX_MESSAGE_CHARS)).getBytes(UTF_8);
    int length = Integer.BYTES + Short.BYTES + message.length;
    ByteBuffer reply = ByteBuffer.allocate(Protocol.CHUNK_BYTES + length);
    lastChunk(reply, Protocol.CHUNK_ERROR, cookie, length).putInt(error);
    return reply.putShort((short) message.length).put(message).flip();
  }

  /** Sends before it returns, because the connection's thread is about to reuse the buffers. */
  void sendNow(ByteBuffer[] parts, int count) throws IOException {
    writing.lock();
    try {
      connection.wire.write(parts, count);
    } finally {
      writing.unlock();
      sendReady();
    }
  }

  void send(SlowRequest finished) {
    ready.add(finished);
    sendReady();
  }

  private void sendReady() {
    while (!ready.isEmpty() && writing.tryLock()) {
      List<SlowRequest> taken = new ArrayList<>();
      try {
        List<ByteBuffer> parts = new ArrayList<>();
        while (taken.size() < MAX_GATHERED && !ready.isEmpty()) {
          taken.add(ready.remove());
          parts.addAll(taken.getLast().reply());
        }
        connection.wire.write(parts.toArray(ByteBuffer[]::new));
      } catch (IOException gone) {
        connection.close();
      } finally {
        writing.unlock();
        taken.forEach(SlowRequest::end);
      }
    }
  }

  private static ByteBuffer simple(ByteBuffer target, long cookie, int error) {
    return target.putInt(Protocol.SIMPLE_REPLY_MAGIC).putInt(error).putLong(cookie);
  }

  private static ByteBuffer lastChunk(ByteBuffer target, short type, long cookie, int length) {
    target.putInt(Protocol.CHUNK_MAGIC).putShort(Protocol.CHUNK_DONE).putShort(type);
    return target.putLong(cookie).putInt(length);
  }
}
