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

  /** Above this a hand-off is cheap beside the copying, and lets socket and device work at once. */
  private static final int MAX_BATCHED_BYTES = 128 << 10;

  private static final long MAX_SKIPPED_BYTES = 2L * Protocol.MAX_PAYLOAD_BYTES;

  private final Connection connection;
  private final Terms terms;
  private final Replies replies;
  private final Workspace workspace;
  private final ByteBuffer input;
  private final IoBatch batch;
  private int batchBytes;

  private RequestLoop(Connection connection, Terms terms, Workspace workspace) {
    this.connection = connection;
    this.terms = terms;
    this.workspace = workspace;
    replies = new Replies(connection, terms.isStructured());
    input = workspace.input;
    batch = workspace.batch;
  }

  /** Returns when the client asks to disconnect. */
  static void run(Connection connection, Terms terms) throws IOException {
    Workspace workspace = Workspace.borrow();
    try {
      RequestLoop loop = new RequestLoop(connection, terms, workspace);
      while (loop.takeRequest()) {
        if (loop.batch.isFull()) {
          loop.serveBatch();
        }
      }
      loop.serveBatch();
    } finally {
      workspace.giveBack();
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
    StorageException objection = terms.objection(command, flags, offset, length);
    if (objection != null) {
      reject(cookie, command == Protocol.CMD_WRITE ? length : 0, objection);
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
    if (batchBytes + length > Workspace.BATCH_BYTES || (isWrite && input.remaining() < length)) {
      serveBatch();
    }
    int i = batch.add(isWrite, offset, batchBytes, length);
    batchBytes += (length + Buffers.ALIGNMENT - 1) & -Buffers.ALIGNMENT;
    workspace.cookies[i] = cookie;
    workspace.flags[i] = flags;
    if (isWrite) {
      receive(workspace.dataOf(i));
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
      ByteBuffer header = workspace.replyHeaders[i].clear();
      workspace.replyParts[parts++] = header;
      if (batch.isWrite(i)) {
        Replies.success(header, workspace.cookies[i]);
      } else {
        replies.dataHeader(header, workspace.cookies[i], batch.offset(i), batch.length(i));
        workspace.replyParts[parts++] = workspace.dataOf(i);
      }
    }
    if (parts > 0) {
      replies.sendNow(workspace.replyParts, parts);
    }
    for (int i = 0; i < batch.count(); i++) {
      if (!isFinished(i)) {
        deferFromBatch(i);
      }
    }
    batch.clear();
    batchBytes = 0;
  }

  /** Counts as a request in flight, so that a client which reconnects waits for it. */
  private void offerBatch() throws IOException {
    connection.beginRequest();
    try {
      if (!connection.isOpen()) {
        throw new ClosedChannelException();
      }
      terms.export().device.tryServe(batch);
    } catch (RuntimeException e) {
      if (terms.export().complaints.isDue()) {
        LOG.error("disk {} failed on a batch", terms.export().name, e);
      }
    } finally {
      connection.endRequest();
    }
  }

  private boolean isFinished(int i) {
    return batch.isDone(i) && !(batch.isWrite(i) && (workspace.flags[i] & Protocol.FLAG_FUA) != 0);
  }

  private void deferFromBatch(int i) throws IOException {
    int transfer = batch.isWrite(i) ? Protocol.CMD_WRITE : Protocol.CMD_READ;
    // A forced write that the device has already taken lacks only its flush.
    int command = batch.isDone(i) ? Protocol.CMD_FLUSH : transfer;
    defer(
        new SlowRequest.Header(
            command, workspace.flags[i], workspace.cookies[i], batch.offset(i), batch.length(i)),
        payload -> payload.put(workspace.dataOf(i)));
  }

  private void defer(SlowRequest.Header header, SlowRequest.Source source) throws IOException {
    new SlowRequest(connection, terms.export(), replies, header).start(source);
  }

  private void reject(long cookie, long payloadBytes, StorageException objection)
      throws IOException {
    serveBatch();
    if (terms.export().complaints.isDue()) {
      LOG.warn("refused a request for disk {}: {}", terms.export().name, objection.getMessage());
    }
    if (payloadBytes <= MAX_SKIPPED_BYTES) {
      int buffered = (int) Math.min(payloadBytes, input.remaining());
      input.position(input.position() + buffered);
      connection.wire.skip(payloadBytes - buffered);
    }
    replies.sendNow(new ByteBuffer[] {replies.failure(cookie, objection)}, 1);
    if (payloadBytes > MAX_SKIPPED_BYTES) {
      throw violation("a write of " + payloadBytes + " bytes");
    }
  }

  private ProtocolException violation(String what) {
    return new ProtocolException("it sent disk " + terms.export().name + " " + what);
  }
}
