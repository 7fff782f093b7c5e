package io.flashfleet.storage.nbd;

import static org.assertj.core.api.Assertions.assertThat;

import java.util.concurrent.atomic.AtomicBoolean;
import org.junit.jupiter.api.Test;

class WorkersTest {
  @Test
  void aRequestIsServedWhenTheSystemHasNoThreadToGive() {
    Workers workers =
        new Workers(
            _ -> {
              throw new OutOfMemoryError("unable to create native thread");
            });
    AtomicBoolean isServed = new AtomicBoolean();

    workers.newLane().submit(() -> isServed.set(true));

    assertThat(isServed).isTrue();
  }
}
