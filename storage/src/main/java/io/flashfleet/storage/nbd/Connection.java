package io.flashfleet.storage.nbd;

import java.io.IOException;
import java.net.ProtocolException;
import java.time.Duration;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.locks.Condition;
import java.util.concurrent.locks.Lock;
import java.util.concurrent.locks.ReentrantLock;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** The life of one client: the handshake, then requests, then a wait for those still in flight. */
final class Connection {
  static final int MAX_IN_FLIGHT = 256;

  private static final Logger LOG = LoggerFactory.getLogger(Connection.class);

  final Wire wire;

  private final Exports exports;
  private final long acceptedNs = System.nanoTime();
  private final CompletableFuture<Boolean> ended = new CompletableFuture<>();
  private final Lock lock = new ReentrantLock();
  private final Condition requestEnded = lock.newCondition();
  private volatile int inFlight;
  private volatile boolean isOpen = true;
  private volatile boolean isEvicted;
  private volatile boolean isNegotiating = true;
  private @Nullable Export export;

  Connection(Wire wire, Exports exports) {
    this.wire = wire;
    this.exports = exports;
  }

  /** Runs on the connection's own thread, until nothing of it is left in the device. */
  void serve() {
    try {
      Terms terms = new Handshake(wire, exports, this::join).negotiate();
      if (terms != null) {
        isNegotiating = false;
        Thread.currentThread().setName("nbd-" + terms.export().name);
        terms.export().awaitAbandonedRequests();
        RequestLoop.run(this, terms);
        awaitIdle();
      }
    } catch (ProtocolException e) {
      if (exports.complaints.isDue()) {
        LOG.warn("disconnected an NBD client: {}", e.getMessage());
      }
    } catch (IOException e) {
      LOG.debug("an NBD connection ended: {}", e.toString());
    } finally {
      close();
      awaitIdle();
      if (export != null) {
        export.leave(this);
        if (!isEvicted) {
          export.reportClients();
        }
      }
      ended.complete(true);
    }
  }

  boolean isOpen() {
    return isOpen;
  }

  /** Drops the requests that have not started, and the replies to those that have. */
  void close() {
    isOpen = false;
    wire.close();
  }

  /** Closes the connection of a client that has not asked for that. */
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

  /** Counts a request that the connection's thread will not answer itself, waiting for room. */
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

  private boolean join(Export chosen) {
    boolean isJoined = chosen.join(this);
    export = isJoined ? chosen : null;
    if (isJoined) {
      chosen.reportClients();
    }
    return isJoined;
  }
}
