package io.flashfleet.storage.nbd;

import io.flashfleet.storage.Buffers;
import io.flashfleet.storage.IoBatch;
import io.flashfleet.storage.StorageException;
import java.io.IOException;
import java.net.ProtocolException;
import java.nio.ByteBuffer;
import java.nio.channels.ClosedChannelException;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Reads one connection's requests and answers the quick ones itself.
 *
 * <p>Waking another thread costs more than a cache hit does. So the reads and writes that one
 * socket read delivers become one batch, the device serves what it can of that on this thread, and
 * the replies leave in one write, all without allocating. What remains becomes {@link
 * SlowRequest}s.
 */
final class RequestLoop {
  private static final Logger LOG = LoggerFactory.getLogger(RequestLoop.class);

  /** Larger requests go to a worker, so that the socket is read while the device works. */
  private static final int MAX_BATCHED_BYTES = 128 << 10;

  private static final long MAX_SKIPPED_BYTES = 2L * Protocol.MAX_PAYLOAD_BYTES;

  private final Connection connection;
  private final NegotiatedOptions options;
  private final ReplyWriter replies;
  private final ConnectionBuffers buffers;
  private final ByteBuffer input;
  private final IoBatch batch;
  private int batchBytes;

  private RequestLoop(Connection connection, NegotiatedOptions options, ConnectionBuffers buffers) {
    this.connection = connection;
    this.options = options;
    this.buffers = buffers;
    replies = new ReplyWriter(connection, options.isStructured());
    input = buffers.input;
    batch = buffers.batch;
  }

  /** Returns when the client asks to disconnect. */
  static void run(Connection connection, NegotiatedOptions options) throws IOException {
    ConnectionBuffers buffers = ConnectionBuffers.borrow();
    try {
      RequestLoop loop = new RequestLoop(connection, options, buffers);
      while (loop.takeRequest()) {
        if (loop.batch.isFull()) {
          loop.serveBatch();
        }
      }
      loop.serveBatch();
    } finally {
      buffers.giveBack();
    }
  }

  private boolean takeRequest() throws IOException {
    while (input.remaining() < Protocol.REQUEST_BYTES) {
      serveBatch();
      if (connection.isIdle()) {
        connection.wire.readSoon(input.compact());
      } else {
        connection.wire.readSome(input.compact());
      }
      input.flip();
    }
    if (input.getInt() != Protocol.REQUEST_MAGIC) {
      throw violation("a request with the wrong magic number");
    }
    int flags = input.getChar();
    int command = input.getChar();
    long cookie = input.getLong();
    long offset = input.getLong();
    long length = Integer.toUnsignedLong(input.getInt());
    if (command == Protocol.CMD_DISC) {
      return false;
    }
    StorageException error = options.validate(command, flags, offset, length);
    if (error != null) {
      reject(cookie, command == Protocol.CMD_WRITE ? length : 0, error);
    } else if (command <= Protocol.CMD_WRITE && length <= MAX_BATCHED_BYTES) {
      addToBatch(command == Protocol.CMD_WRITE, flags, cookie, offset, (int) length);
    } else {
      serveBatch();
      defer(new SlowRequest.Header(command, flags, cookie, offset, length), this::receive);
    }
    return true;
  }

  private void addToBatch(boolean isWrite, int flags, long cookie, long offset, int length)
      throws IOException {
    // Finished requests must not wait for a payload that is still on its way.
    if (batchBytes + length > ConnectionBuffers.BATCH_BYTES
        || (isWrite && input.remaining() < length)) {
      serveBatch();
    }
    int i = batch.add(isWrite, offset, batchBytes, length);
    batchBytes += (length + Buffers.ALIGNMENT - 1) & -Buffers.ALIGNMENT;
    buffers.cookies[i] = cookie;
    buffers.flags[i] = flags;
    if (isWrite) {
      receive(buffers.dataOf(i));
    }
  }

  private void receive(ByteBuffer payload) throws IOException {
    int buffered = Math.min(payload.remaining(), input.remaining());
    payload.put(payload.position(), input, input.position(), buffered);
    input.position(input.position() + buffered);
    connection.wire.readFully(payload.position(payload.position() + buffered));
  }

  private void serveBatch() throws IOException {
    if (batch.count() == 0) {
      return;
    }
    offerBatch();
    int parts = 0;
    for (int i = 0; i < batch.count(); i++) {
      if (!isFinished(i)) {
        continue;
      }
      ByteBuffer header = buffers.replyHeaders[i].clear();
      buffers.replyParts[parts++] = header;
      if (batch.isWrite(i)) {
        ReplyWriter.success(header, buffers.cookies[i]);
      } else {
        replies.dataHeader(header, buffers.cookies[i], batch.offset(i), batch.length(i));
        buffers.replyParts[parts++] = buffers.dataOf(i);
      }
    }
    if (parts > 0) {
      replies.sendNow(buffers.replyParts, parts);
    }
    for (int i = 0; i < batch.count(); i++) {
      if (!isFinished(i)) {
        deferFromBatch(i);
      }
    }
    batch.clear();
    batchBytes = 0;
  }

  /** The batch counts as a request in flight, so that a reconnecting client waits for it. */
  private void offerBatch() throws IOException {
    connection.beginRequest();
    try {
      if (!connection.isOpen()) {
        throw new ClosedChannelException();
      }
      options.export().device.tryServe(batch);
    } catch (RuntimeException e) {
      if (options.export().warnings.isDue()) {
        LOG.error("disk {} failed on a batch", options.export().name, e);
      }
    } finally {
      connection.endRequest();
    }
  }

  private boolean isFinished(int i) {
    return batch.isDone(i) && !(batch.isWrite(i) && (buffers.flags[i] & Protocol.FLAG_FUA) != 0);
  }

  private void deferFromBatch(int i) throws IOException {
    int transfer = batch.isWrite(i) ? Protocol.CMD_WRITE : Protocol.CMD_READ;
    // A FUA write that the device has already served needs only its flush.
    int command = batch.isDone(i) ? Protocol.CMD_FLUSH : transfer;
    defer(
        new SlowRequest.Header(
            command, buffers.flags[i], buffers.cookies[i], batch.offset(i), batch.length(i)),
        payload -> payload.put(buffers.dataOf(i)));
  }

  private void defer(SlowRequest.Header header, SlowRequest.Source source) throws IOException {
    new SlowRequest(connection, options.export(), replies, header).start(source);
  }

  private void reject(long cookie, long payloadBytes, StorageException error) throws IOException {
    serveBatch();
    if (options.export().warnings.isDue()) {
      LOG.warn("refused a request for disk {}: {}", options.export().name, error.getMessage());
    }
    if (payloadBytes <= MAX_SKIPPED_BYTES) {
      connection.wire.skip(input, payloadBytes);
    }
    replies.sendNow(new ByteBuffer[] {replies.failure(cookie, error)}, 1);
    if (payloadBytes > MAX_SKIPPED_BYTES) {
      throw violation("a write of " + payloadBytes + " bytes");
    }
  }

  private ProtocolException violation(String what) {
    return new ProtocolException("it sent disk " + options.export().name + " " + what);
  }
}
