package io.flashfleet.agent;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatIOException;

import io.flashfleet.migration.registry.Ownership;
import io.flashfleet.migration.registry.Registry;
import java.io.IOException;
import java.lang.reflect.Proxy;
import java.util.List;
import java.util.concurrent.CopyOnWriteArrayList;
import org.junit.jupiter.api.Test;

class DeferredRegistryTest {
  @Test
  void queuedUpdatesArrivesInOrderAndBeforeAQuestion() throws IOException {
    List<String> calls = new CopyOnWriteArrayList<>();
    Object recorder =
        Proxy.newProxyInstance(
            Registry.class.getClassLoader(),
            new Class<?>[] {Registry.class},
            (_, method, arguments) -> {
              calls.add(method.getName() + " " + arguments[1]);
              return new Ownership("a", 2);
            });
    DeferredRegistry registry = new DeferredRegistry();
    registry.describe("disk", "old");
    registry.describe("disk", "new");
    registry.retire("disk", 1);
    registry.open(() -> (Registry) recorder);
    registry.claim("disk", "a");
    assertThat(calls).containsExactly("describe old", "describe new", "retire 1", "claim a");
  }

  @Test
  void aFailedStartFailsQuestionsAndNothingElse() {
    try (DeferredRegistry registry = new DeferredRegistry()) {
      registry.open(
          () -> {
            throw new IOException("no room");
          });
      assertThatIOException()
          .isThrownBy(() -> registry.ownerOf("disk"))
          .withMessageContaining("no room");
      registry.retire("disk", 1);
      assertThat(registry.isConnected()).isFalse();
    }
  }
}
