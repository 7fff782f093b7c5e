package io.flashfleet.storage.nbd;

import io.flashfleet.storage.BlockDevice;
import io.flashfleet.storage.Extent;
import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.StorageException.Kind;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.nio.ByteBuffer;
import java.util.List;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** A valid request that may have to wait for storage, and so runs on a worker. */
final class SlowRequest implements Runnable {
  private static final Logger LOG = LoggerFactory.getLogger(SlowRequest.class);

  record Header(int command, int flags, long cookie, long offset, long length) {
    boolean has(int flag) {
      return (flags & flag) != 0;
    }
  }

  /** Supplies a write's payload. */
  interface Source {
    void fill(ByteBuffer payload) throws IOException;
  }

  private final Connection connection;
  private final Export export;
  private final ReplyWriter replies;
  private final Header header;
  private PayloadPool.@Nullable Payload payload;
  private MemorySegment data = MemorySegment.NULL;
  private List<ByteBuffer> reply = List.of();

  SlowRequest(Connection connection, Export export, ReplyWriter replies, Header header) {
    this.connection = connection;
    this.export = export;
    this.replies = replies;
    this.header = header;
  }

  /** Waits until the connection and the export have room for the request, then queues it. */
  void start(Source source) throws IOException {
    connection.beginRequest();
    try {
      if (header.command <= Protocol.CMD_WRITE) {
        payload = export.memory.borrow((int) header.length, connection::isOpen);
        data = payload.memory().asSlice(0, header.length);
      }
      if (header.command == Protocol.CMD_WRITE) {
        source.fill(data.asByteBuffer());
      }
    } catch (IOException | RuntimeException | Error e) {
      end();
      throw e;
    }
    export.workers.submit(this);
  }

  @Override
  public void run() {
    try {
      reply = connection.isOpen() ? perform(export.device) : reply;
    } catch (IOException e) {
      fail(e);
    } catch (RuntimeException | Error e) {
      LOG.error("disk {} failed on {}", export.name, header, e);
      fail(new IOException("internal error; see the agent's log"));
    }
    replies.send(this);
  }

  List<ByteBuffer> reply() {
    return reply;
  }

  /** Called once the reply has been sent or dropped. */
  void end() {
    if (payload != null) {
      export.memory.giveBack(payload);
    }
    connection.endRequest();
  }

  private List<ByteBuffer> perform(BlockDevice device) throws IOException {
    ByteBuffer start = ByteBuffer.allocate(Protocol.CHUNK_BYTES + Long.BYTES);
    switch (header.command) {
      case Protocol.CMD_READ -> {
        device.read(header.offset, data);
        replies.dataHeader(start, header.cookie, header.offset, (int) header.length);
        return List.of(start, data.asByteBuffer());
      }
      case Protocol.CMD_BLOCK_STATUS -> {
        List<Extent> extents = device.blockStatus(header.offset, header.length);
        return List.of(
            ReplyWriter.blockStatus(
                header.cookie,
                header.has(Protocol.FLAG_REQ_ONE) ? extents.subList(0, 1) : extents));
      }
      case Protocol.CMD_CACHE -> device.prefetch(header.offset, header.length);
      case Protocol.CMD_FLUSH -> device.flush();
      default -> change(device);
    }
    ReplyWriter.success(start, header.cookie);
    return List.of(start);
  }

  private void change(BlockDevice device) throws IOException {
    switch (header.command) {
      case Protocol.CMD_WRITE -> device.write(header.offset, data);
      case Protocol.CMD_TRIM -> device.trim(header.offset, header.length);
      default ->
          device.writeZeroes(header.offset, header.length, !header.has(Protocol.FLAG_NO_HOLE));
    }
    if (header.has(Protocol.FLAG_FUA)) {
      device.flush();
    }
  }

  private void fail(IOException failure) {
    if (StorageException.kindOf(failure) == Kind.SHUT_DOWN) {
      connection.close();
      return;
    }
    if (export.warnings.isDue()) {
      LOG.warn("a request for disk {} failed: {}", export.name, failure.getMessage());
    }
    reply = List.of(replies.failure(header.cookie, failure));
  }
}
