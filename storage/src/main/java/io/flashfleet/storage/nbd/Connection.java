package io.flashfleet.storage.nbd;

import java.time.Duration;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.Semaphore;

/** One client's socket, and the count of its requests in flight. */
final class Connection {
  static final int MAX_IN_FLIGHT = 256;

  final Wire wire;

  private final long acceptedNs = System.nanoTime();
  private final CompletableFuture<Boolean> ended = new CompletableFuture<>();

  /** Each request in flight holds one permit. */
  private final Semaphore permits = new Semaphore(MAX_IN_FLIGHT);

  private volatile boolean isOpen = true;
  private volatile boolean isEvicted;
  private volatile boolean isNegotiating = true;

  Connection(Wire wire) {
    this.wire = wire;
  }

  void endNegotiation() {
    isNegotiating = false;
  }

  boolean isEvicted() {
    return isEvicted;
  }

  /** Releases {@link #awaitEnd}. None of the connection's requests may still be in the device. */
  void markEnded() {
    ended.complete(true);
  }

  boolean isOpen() {
    return isOpen;
  }

  /** Drops the requests that have not started, and the replies to those that have. */
  void close() {
    isOpen = false;
    wire.close();
  }

  /** Disconnects a client that did not ask to leave. Its device is not told: it may come back. */
  void evict() {
    isEvicted = true;
    close();
  }

  boolean closeIfNegotiatingFor(Duration limit) {
    boolean isLate = isOpen && isNegotiating && System.nanoTime() - acceptedNs >= limit.toNanos();
    if (isLate) {
      close();
    }
    return isLate;
  }

  void awaitEnd() {
    ended.join();
  }

  /** Counts a request as in flight, and first waits if the connection has too many. */
  void beginRequest() {
    permits.acquireUninterruptibly();
  }

  void endRequest() {
    permits.release();
  }

  boolean isIdle() {
    return permits.availablePermits() == MAX_IN_FLIGHT;
  }

  void awaitIdle() {
    permits.acquireUninterruptibly(MAX_IN_FLIGHT);
    permits.release(MAX_IN_FLIGHT);
  }
}
