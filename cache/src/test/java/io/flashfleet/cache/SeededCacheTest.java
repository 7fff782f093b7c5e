package io.flashfleet.cache;

import static io.flashfleet.cache.index.BlockKey.BLOCK_BYTES;
import static org.assertj.core.api.Assertions.assertThat;

import io.flashfleet.storage.sim.SimulatedMedium;
import java.io.IOException;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** What other modules' simulations rely on when they give the cache a seed. */
@Timeout(value = 60, threadMode = Timeout.ThreadMode.SEPARATE_THREAD)
class SeededCacheTest {
  @ParameterizedTest
  @ValueSource(strings = {"step", "read", "write", "freeze", "close"})
  void aMissIsStoredByAStepOrByWhoeverWouldWaitForIt(String call) throws IOException {
    FlashCache cache = start(new SimulatedMedium(1 << 20, 1), 1);
    CachedDisk disk =
        cache.attach(
            "vm", "", new SimulatedMedium(1 << 20, 2).open(), Rig.options(WriteMode.WRITE_BACK));
    Rig.read(disk, 0, 2 * BLOCK_BYTES);
    assertThat(disk.stats().cachedBytes()).isZero();

    switch (call) {
      case "step" -> assertThat(cache.step()).isTrue();
      case "read" -> Rig.read(disk, 0, BLOCK_BYTES);
      case "write" -> Rig.write(disk, 0, BLOCK_BYTES, 1);
      case "freeze" -> disk.freeze();
      default -> cache.close();
    }

    assertThat(disk.stats().cachedBytes()).isEqualTo(2 * BLOCK_BYTES);
  }

  @Test
  void theSeedDecidesEveryByteOfNewFlash() throws IOException {
    assertThat(formatted(1)).isEqualTo(formatted(1)).isNotEqualTo(formatted(2));
  }

  private static byte[] formatted(long seed) throws IOException {
    SimulatedMedium flash = new SimulatedMedium(1 << 20, 1);
    try (FlashCache cache = start(flash, seed)) {
      assertThat(cache.id().version()).isEqualTo(4);
      assertThat(cache.id().variant()).isEqualTo(2);
    }
    return flash.content();
  }

  private static FlashCache start(SimulatedMedium flash, long seed) throws IOException {
    return FlashCache.simulate(flash.open(), () -> 0, seed);
  }
}
