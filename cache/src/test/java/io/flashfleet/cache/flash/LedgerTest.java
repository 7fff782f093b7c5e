package io.flashfleet.cache.flash;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.flashfleet.cache.index.SlotTable;
import io.flashfleet.cache.policy.Replacement;
import io.flashfleet.storage.sim.SimulatedMedium;
import java.io.IOException;
import java.lang.reflect.Proxy;
import org.junit.jupiter.api.Test;

class LedgerTest {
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
