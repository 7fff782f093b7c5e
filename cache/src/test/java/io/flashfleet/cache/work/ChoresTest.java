package io.flashfleet.cache.work;

import static org.awaitility.Awaitility.await;

import java.util.List;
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
}
