package io.flashfleet.storage.nbd;

import java.io.IOException;
import java.nio.ByteBuffer;
import java.nio.channels.SocketChannel;
import java.util.concurrent.Semaphore;

/**
 * A blocking socket whose reader can poll for a moment before it sleeps.
 *
 * <p>A busy client sends its next request within microseconds, and waking a sleeper for it costs
 * more than the request does. Polling that finds nothing is tried ever more rarely, and at most
 * half of the processors poll at once. The socket stays non-blocking from a poll until somebody has
 * to wait, so a run of hits pays for no change of mode.
 */
final class PollingWire extends Wire {
  private static final long POLL_NS = 1000 * Long.getLong("flashfleet.poll_us", 50);
  private static final long PREEMPTED_NS = 500_000;
  private static final int MAX_BACKOFF = 512;
  private static final int SLEEPS_AFTER_PREEMPTION = 1024;
  private static final Semaphore POLLERS =
      new Semaphore(POLL_NS > 0 ? Runtime.getRuntime().availableProcessors() / 2 : 0);

  private final SocketChannel socket;
  private int backoff;
  private int sleepsBeforePolling;

  PollingWire(SocketChannel socket) throws IOException {
    super(socket, socket);
    this.socket = socket;
    tune(socket);
  }

  @Override
  void readSoon(ByteBuffer target) throws IOException {
    if (poll(target) <= 0) {
      readSome(target);
    }
  }

  /**
   * Returns 0 if nothing came in time, or if polling is not worth it just now. Nobody may be
   * writing, since a change of mode would wait for them.
   */
  private int poll(ByteBuffer target) throws IOException {
    if (sleepsBeforePolling > 0) {
      sleepsBeforePolling--;
      return 0;
    }
    if (!POLLERS.tryAcquire()) {
      return 0;
    }
    try {
      socket.configureBlocking(false);
      long startNs = System.nanoTime();
      int count = socket.read(target);
      if (count != 0) {
        // Data that had arrived before the poll does not show whether polling is worth it.
        return count;
      }
      while (count == 0 && System.nanoTime() - startNs < POLL_NS) {
        // Yielding instead would lose a whole time slice to any busy thread on this processor.
        Thread.onSpinWait();
        count = socket.read(target);
      }
      adapt(count != 0, System.nanoTime() - startNs);
      return count;
    } finally {
      POLLERS.release();
    }
  }

  private void adapt(boolean hasData, long tookNs) {
    if (tookNs > POLL_NS + PREEMPTED_NS) {
      // Others want this processor, and the scheduler serves a sleeper sooner than a poller.
      sleepsBeforePolling = SLEEPS_AFTER_PREEMPTION;
    } else if (hasData) {
      // The back-off shrinks slowly, so polling stops once about one poll in ten is in vain.
      backoff -= Math.ceilDiv(backoff, 16);
    } else {
      backoff = Math.min(2 * backoff + 1, MAX_BACKOFF);
      sleepsBeforePolling = backoff / 2;
    }
  }

  @Override
  void readSome(ByteBuffer target) throws IOException {
    socket.configureBlocking(true);
    super.readSome(target);
  }

  @Override
  long writeSome(ByteBuffer[] sources, int first, int count) throws IOException {
    long written = socket.write(sources, first, count);
    if (written == 0) {
      socket.configureBlocking(true);
    }
    return written;
  }

  /** Closing alone may miss a thread that switches the socket to blocking at the same moment. */
  @Override
  void shutDown() throws IOException {
    if (socket.isOpen()) {
      socket.shutdownInput().shutdownOutput();
    }
  }
}
