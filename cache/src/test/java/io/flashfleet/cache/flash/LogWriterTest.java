package io.flashfleet.cache.flash;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.flashfleet.cache.index.SlotTable;
import io.flashfleet.cache.policy.Replacement;
import io.flashfleet.cache.work.Chore;
import io.flashfleet.storage.sim.SimulatedMedium;
import java.io.IOException;
import java.lang.reflect.Proxy;
import java.util.concurrent.atomic.AtomicInteger;
import org.junit.jupiter.api.Test;

class LogWriterTest {
  /** Running out of memory outside the heap does not end the process. */
  @Test
  void anIndexThatIsLeftHalfChangedIsNeitherReadNorSaved() throws IOException {
    SimulatedMedium medium = new SimulatedMedium(1 << 20, 1);
    try (FlashStore store = FlashStore.on(medium.open(), () -> {})) {
      Layer layer = store.layers().add(Layer.Kind.TOP, "vm", "");
      put(store, layer, 0);
      Replacement sound = store.index().replacement;
      store.index().replacement = outOfMemory();

      assertThatThrownBy(() -> put(store, layer, 1)).isInstanceOf(OutOfMemoryError.class);

      store.index().replacement = sound;
      assertThatThrownBy(() -> put(store, layer, 2))
          .isInstanceOf(FlashFailedException.class)
          .hasMessageContaining("direct buffer memory");
    }
    try (FlashStore again = FlashStore.on(medium.open(), () -> {})) {
      assertThat(again.layers().all().getFirst().dirtyBlocks()).isOne();
    }
  }

  /** A guest that flushes often fills the other half before the chores' next tick. */
  @Test
  void eachCheckpointIsAskedForAsSoonAsItIsDue() throws IOException {
    AtomicInteger wakes = new AtomicInteger();
    try (FlashStore store =
        FlashStore.on(new SimulatedMedium(16 << 20, 1).open(), wakes::incrementAndGet)) {
      Layer layer = store.layers().add(Layer.Kind.TOP, "vm", "");
      Chore checkpoint =
          store.chores(() -> 0).stream()
              .filter(chore -> chore.name().contains("checkpoint"))
              .findFirst()
              .orElseThrow();
      for (int written = 0; written < 2; written++) {
        while (!checkpoint.isDue().getAsBoolean()) {
          put(store, layer, 0);
          store.layers().sync(layer);
        }
        put(store, layer, 0);
        put(store, layer, 0);

        assertThat(wakes).hasValue(written + 1);
        checkpoint.piece().run();
      }
    }
  }

  private static Replacement outOfMemory() {
    return (Replacement)
        Proxy.newProxyInstance(
            Replacement.class.getClassLoader(),
            new Class<?>[] {Replacement.class},
            (_, method, _) -> {
              if (method.getName().equals("hasSurplus")) {
                return false;
              }
              throw new OutOfMemoryError("Cannot reserve direct buffer memory");
            });
  }

  private static void put(FlashStore store, Layer layer, long block) throws IOException {
    try (BlockBatch batch = store.batch(1, Replacement.NOBODY)) {
      batch.setSectors(batch.add(layer, block, SlotTable.ALL_SECTORS), SlotTable.ALL_SECTORS);
      store.writer().putDirty(batch);
    }
  }
}
