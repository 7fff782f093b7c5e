package io.flashfleet.cache.work;

import static org.assertj.core.api.Assertions.assertThat;

import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import org.junit.jupiter.api.Test;

class FanoutTest {
  @Test
  void theCallerDoesTheWorkWhenTheSystemHasNoThreadToGive() throws IOException {
    List<Integer> made = new ArrayList<>();
    try (Fanout fanout =
        new Fanout(
            4,
            _ -> {
              throw new OutOfMemoryError("unable to create native thread");
            })) {
      assertThat(fanout.tryStart(() -> {})).isFalse();
      fanout.forEach(List.of(1, 2, 3), 3, made::add);
    }
    assertThat(made).containsExactly(1, 2, 3);
  }
}
