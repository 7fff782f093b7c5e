package io.flashfleet.storage.nbd;

import io.flashfleet.storage.Buffers;
import io.flashfleet.storage.IoBatch;
import java.lang.foreign.MemorySegment;
import java.nio.ByteBuffer;
import java.util.Deque;
import java.util.concurrent.ConcurrentLinkedDeque;

/**
 * The buffers of one {@link RequestLoop}. They are plain direct buffers, since writing a view of an
 * arena to a socket allocates. Those cannot be freed at will, so the next connection reuses them.
 */
final class ConnectionBuffers {
  static final int BATCH_REQUESTS = 64;
  static final int BATCH_BYTES = 512 << 10;
  private static final int INPUT_BYTES = 160 << 10;
  private static final int HEADER_BYTES = Protocol.CHUNK_BYTES + Long.BYTES;
  private static final Deque<ConnectionBuffers> IDLE = new ConcurrentLinkedDeque<>();

  /** What the socket has delivered, from its position to its limit. */
  final ByteBuffer input = ByteBuffer.allocateDirect(INPUT_BYTES);

  /** The batch's buffer. */
  final ByteBuffer data =
      ByteBuffer.allocateDirect(BATCH_BYTES + Buffers.ALIGNMENT).alignedSlice(Buffers.ALIGNMENT);

  final IoBatch batch = new IoBatch(MemorySegment.ofBuffer(data), BATCH_REQUESTS);

  // One of each for every request in the batch.
  final long[] cookies = new long[BATCH_REQUESTS];
  final int[] flags = new int[BATCH_REQUESTS];
  final ByteBuffer[] replyHeaders = new ByteBuffer[BATCH_REQUESTS];
  final ByteBuffer[] dataViews = new ByteBuffer[BATCH_REQUESTS];

  /** The headers and data of one gathering write. */
  final ByteBuffer[] replyParts = new ByteBuffer[2 * BATCH_REQUESTS];

  private ConnectionBuffers() {
    ByteBuffer headers = ByteBuffer.allocateDirect(BATCH_REQUESTS * HEADER_BYTES);
    for (int i = 0; i < BATCH_REQUESTS; i++) {
      replyHeaders[i] = headers.slice(i * HEADER_BYTES, HEADER_BYTES);
      dataViews[i] = data.duplicate();
    }
  }

  static ConnectionBuffers borrow() {
    ConnectionBuffers idle = IDLE.poll();
    ConnectionBuffers buffers = idle != null ? idle : new ConnectionBuffers();
    buffers.input.limit(0);
    buffers.batch.clear();
    return buffers;
  }

  void giveBack() {
    IDLE.push(this);
  }

  /** Returns the data of one request in the batch. */
  ByteBuffer dataOf(int i) {
    int position = batch.position(i);
    return dataViews[i].limit(position + batch.length(i)).position(position);
  }
}
