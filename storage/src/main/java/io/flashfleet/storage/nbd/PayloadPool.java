package io.flashfleet.storage.nbd;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import io.flashfleet.storage.Buffers;
import java.io.IOException;
import java.io.InterruptedIOException;
import java.lang.foreign.Arena;
import java.lang.foreign.MemorySegment;
import java.nio.channels.ClosedChannelException;
import java.util.ArrayDeque;
import java.util.Deque;
import java.util.List;
import java.util.function.BooleanSupplier;
import java.util.stream.Stream;

/**
 * The memory for requests that wait for a worker: aligned buffers, pooled by powers of two.
 *
 * <p>A connection that asks for more than its export may have waits, and so stops reading its
 * socket. That is the server's back-pressure. An export can always have one request of any size, or
 * a few small ones, so disks that hang cannot starve the rest.
 */
final class PayloadPool {
  static final long MAX_PER_EXPORT_BYTES = 64 << 20;
  private static final long RESERVED_PER_EXPORT_BYTES = 2 << 20;
  private static final long SHARED_BYTES = 256 << 20;
  private static final int CLOSE_CHECK_MS = 50;

  /** A buffer whose size is a power of two. */
  record Payload(Arena arena, MemorySegment memory) {}

  /** Indexed by the logarithm of the size, most recently used first. */
  @GuardedBy("this")
  private final List<Deque<Payload>> idle =
      Stream.<Deque<Payload>>generate(ArrayDeque::new).limit(Integer.SIZE).toList();

  @GuardedBy("this")
  private long lentBytes;

  @GuardedBy("this")
  private long idleBytes;

  @GuardedBy("this")
  private long sizesUsed;

  @GuardedBy("this")
  private int waiters;

  Account newAccount() {
    return new Account();
  }

  /** Frees the idle buffers of each size that nobody has asked for since the last call. */
  synchronized void freeUnused() {
    for (int order = 0; order < idle.size(); order++) {
      while ((sizesUsed & (1L << order)) == 0 && !idle.get(order).isEmpty()) {
        free(idle.get(order).pop());
      }
    }
    sizesUsed = 0;
  }

  synchronized void freeIdle() {
    sizesUsed = 0;
    freeUnused();
  }

  @GuardedBy("this")
  private void free(Payload payload) {
    idleBytes -= payload.memory.byteSize();
    payload.arena.close();
  }

  @GuardedBy("this")
  private void evictForRoom() {
    for (Deque<Payload> sameSize : idle.reversed()) {
      while (lentBytes + idleBytes > SHARED_BYTES && !sameSize.isEmpty()) {
        free(sameSize.removeLast());
      }
    }
  }

  /** What one export has borrowed. */
  final class Account {
    @GuardedBy("PayloadPool.this")
    private long borrowedBytes;

    /** Waits for room, for as long as the borrower is still open. */
    Payload borrow(int bytes, BooleanSupplier isOpen) throws IOException {
      int order = Integer.SIZE - Integer.numberOfLeadingZeros(Math.max(bytes, 4096) - 1);
      long size = 1L << order;
      synchronized (PayloadPool.this) {
        while (!hasRoom(size)) {
          awaitReturn(isOpen);
        }
        borrowedBytes += size;
        lentBytes += size;
        sizesUsed |= size;
        Payload reused = idle.get(order).poll();
        if (reused != null) {
          idleBytes -= size;
          return reused;
        }
        evictForRoom();
      }
      Arena arena = Arena.ofShared();
      return new Payload(arena, arena.allocate(size, Buffers.ALIGNMENT));
    }

    void giveBack(Payload payload) {
      long size = payload.memory.byteSize();
      synchronized (PayloadPool.this) {
        borrowedBytes -= size;
        lentBytes -= size;
        idleBytes += size;
        idle.get(Long.numberOfTrailingZeros(size)).push(payload);
        if (waiters > 0) {
          PayloadPool.this.notifyAll();
        }
      }
    }

    @GuardedBy("PayloadPool.this")
    private boolean hasRoom(long size) {
      return borrowedBytes == 0
          || borrowedBytes + size <= RESERVED_PER_EXPORT_BYTES
          || (borrowedBytes + size <= MAX_PER_EXPORT_BYTES && lentBytes + size <= SHARED_BYTES);
    }

    @GuardedBy("PayloadPool.this")
    private void awaitReturn(BooleanSupplier isOpen) throws IOException {
      if (!isOpen.getAsBoolean()) {
        throw new ClosedChannelException();
      }
      waiters++;
      try {
        PayloadPool.this.wait(CLOSE_CHECK_MS);
      } catch (InterruptedException e) {
        throw new InterruptedIOException();
      } finally {
        waiters--;
      }
    }
  }
}
