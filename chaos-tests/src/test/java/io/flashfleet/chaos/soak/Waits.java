package io.flashfleet.chaos.soak;

import java.io.IOException;
import java.time.Duration;
import java.time.Instant;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicReference;
import java.util.concurrent.locks.LockSupport;

/** The threads and waits of one run. The first failure on any thread ends every wait. */
final class Waits {
  private static final Duration PATIENCE = Duration.ofMinutes(3);

  private final AtomicReference<Throwable> failure = new AtomicReference<>();

  /** Work for which an IOException means "not yet". */
  interface Work {
    void run() throws IOException;
  }

  static void expect(boolean met, Object otherwise) throws IOException {
    if (!met) {
      throw new IOException(String.valueOf(otherwise));
    }
  }

  void retry(String what, Work attempt) {
    Instant deadline = Instant.now().plus(PATIENCE);
    for (long pauseMs = 20; ; pauseMs = Math.min(pauseMs * 2, 250)) {
      try {
        attempt.run();
        return;
      } catch (IOException e) {
        if (Instant.now().isAfter(deadline)) {
          throw new AssertionError("waited in vain for " + what + ": " + e.getMessage(), e);
        }
      }
      pass(pauseMs);
    }
  }

  /** Lets time pass. This is for the length of a fault and the pace of a guest. */
  void pass(long millis) {
    long endNs = System.nanoTime() + TimeUnit.MILLISECONDS.toNanos(millis);
    do {
      check();
      LockSupport.parkNanos(Math.min(endNs - System.nanoTime(), 100_000_000));
    } while (endNs - System.nanoTime() > 0);
  }

  CompletableFuture<Void> spawn(String name, Work work) {
    CompletableFuture<Void> ended = new CompletableFuture<>();
    Thread.ofPlatform()
        .name(name)
        .daemon()
        .start(
            () -> {
              try {
                work.run();
              } catch (IOException | RuntimeException | AssertionError e) {
                fail(e);
              }
              ended.complete(null);
            });
    return ended;
  }

  /** Waits for spawned work, which may be stuck in a call that never returns. */
  void join(String what, CompletableFuture<?> work) {
    Instant deadline = Instant.now().plus(PATIENCE.multipliedBy(3));
    while (!work.isDone()) {
      if (Instant.now().isAfter(deadline)) {
        throw new AssertionError(what + " hangs");
      }
      pass(20);
    }
    check();
  }

  void fail(Throwable cause) {
    failure.compareAndSet(null, cause);
  }

  private void check() {
    Throwable first = failure.get();
    if (first instanceof AssertionError error) {
      throw error;
    }
    if (first != null) {
      throw new AssertionError(first);
    }
  }
}
