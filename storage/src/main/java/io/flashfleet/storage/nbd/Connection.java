package io.flashfleet.storage.nbd;

import java.time.Duration;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.locks.Condition;
import java.util.concurrent.locks.Lock;
import java.util.concurrent.locks.ReentrantLock;

/** One client's socket, and the count of its requests in flight. */
final class Connection {
  static final int MAX_IN_FLIGHT = 256;

  final Wire wire;

  private final long acceptedNs = System.nanoTime();
  private final CompletableFuture<Boolean> ended = new CompletableFuture<>();
  private final Lock lock = new ReentrantLock();
  private final Condition requestEnded = lock.newCondition();
  private volatile int inFlight;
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

  /** Disconnects a client against its will, so that it may be expected to come back. */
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
    awaitInFlightBelow(MAX_IN_FLIGHT, 1);
  }

  void endRequest() {
    lock.lock();
    try {
      inFlight--;
      requestEnded.signalAll();
    } finally {
      lock.unlock();
    }
  }

  boolean isIdle() {
    return inFlight == 0;
  }

  void awaitIdle() {
    awaitInFlightBelow(1, 0);
  }

  private void awaitInFlightBelow(int limit, int thenAdd) {
    lock.lock();
    try {
      while (inFlight >= limit) {
        requestEnded.awaitUninterruptibly();
      }
      inFlight += thenAdd;
    } finally {
      lock.unlock();
    }
  }
}
