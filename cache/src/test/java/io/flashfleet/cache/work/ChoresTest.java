package io.flashfleet.cache.work;

import static org.awaitility.Awaitility.await;

import java.util.List;
import java.util.concurrent.ThreadFactory;
import java.util.concurrent.atomic.AtomicBoolean;
import org.junit.jupiter.api.Test;

class ChoresTest {
  @Test
  void aChoreThatCannotSayWhetherItIsDueStopsNoOther() {
    AtomicBoolean hasRun = new AtomicBoolean();
    Chore broken =
        new Chore(
            "break",
            () -> {
              throw new IllegalStateException("a bug");
            },
            () -> {});
    try (Chores chores = new Chores(System::nanoTime)) {
      chores.add(List.of(broken, new Chore("work", () -> !hasRun.get(), () -> hasRun.set(true))));
      chores.start();

      await().untilTrue(hasRun);
    }
  }

  @Test
  void aChoreRunsOnceTheSystemHasAThreadAgain() {
    AtomicBoolean hasRefused = new AtomicBoolean();
    AtomicBoolean hasRun = new AtomicBoolean();
    ThreadFactory threads =
        work -> {
          if (!hasRefused.getAndSet(true)) {
            throw new OutOfMemoryError("unable to create native thread");
          }
          return new Thread(work);
        };
    try (Chores chores = new Chores(System::nanoTime, threads)) {
      chores.add(List.of(new Chore("work", () -> !hasRun.get(), () -> hasRun.set(true))));
      chores.start();

      await().untilTrue(hasRun);
    }
  }
}
