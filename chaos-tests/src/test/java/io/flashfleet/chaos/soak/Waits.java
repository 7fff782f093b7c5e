package io.flashfleet.chaos.soak;

import java.io.IOException;
import java.time.Duration;
import java.time.Instant;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicReference;
import java.util.concurrent.locks.LockSupport;
import java.util.stream.Stream;

/** The threads and waits of one run. The first failure on any thread ends every wait. */
final class Waits {
  private static final Duration PATIENCE = Duration.ofMinutes(3);
  private static final Duration WORTH_A_REMARK = Duration.ofSeconds(10);

  private final AtomicReference<Throwable> failure = new AtomicReference<>();

  /** Work for which an IOException means "not yet". */
  interface Work {
    void run() throws IOException;
  }

  /** Work on one of several things. */
  interface Each<T> {
    void run(T thing) throws IOException;
  }

  static void expect(boolean met, Object otherwise) throws IOException {
    if (!met) {
      throw new IOException(String.valueOf(otherwise));
    }
  }

  void retry(String what, Work attempt) {
    Instant deadline = Instant.now().plus(PATIENCE);
    Instant nextRemark = Instant.now().plus(WORTH_A_REMARK);
    for (long pauseMs = 20; ; pauseMs = Math.min(pauseMs * 2, 200)) {
      try {
        attempt.run();
        return;
      } catch (IOException e) {
        if (Instant.now().isAfter(deadline)) {
          throw new AssertionError("waited in vain for " + what + ": " + e.getMessage(), e);
        }
        if (Instant.now().isAfter(nextRemark)) {
          String reason = String.valueOf(e.getMessage()).strip().replaceAll("\\s+", " ");
          System.out.printf("    still waiting for %s: %.400s%n", what, reason);
          nextRemark = Instant.now().plus(WORTH_A_REMARK);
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

  /** Works on all the things side by side, and waits for that. */
  <T> void forAll(String what, List<T> things, Each<T> work) {
    Stream<CompletableFuture<Void>> each =
        things.stream().map(thing -> spawn(what + ": " + thing, () -> work.run(thing)));
    join(what, CompletableFuture.allOf(each.toArray(CompletableFuture[]::new)));
  }

  /** Waits for spawned work, which may be stuck in a call that never returns. */
  void join(String what, CompletableFuture<?> work) {
    Instant deadline = Instant.now().plus(PATIENCE.multipliedBy(3));
    while (!work.isDone()) {
      if (Instant.now().isAfter(deadline)) {
        throw new AssertionError(what + " hangs");
      }
      pass(10);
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
