package io.flashfleet.cache;

import static org.assertj.core.api.Assertions.assertThat;

import io.flashfleet.storage.sim.SimulatedMedium;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.util.Random;
import java.util.stream.LongStream;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

class SyncTest {
  private static final int BLOCKS = 32;
  private static final int BYTES = BLOCKS * 4096;

  @ParameterizedTest
  @ValueSource(longs = {1, 2, 3})
  void syncingTheCacheMakesCleanCopiesDurable(long seed) throws IOException {
    SimulatedMedium flash = new SimulatedMedium(1 << 20, seed);
    FlashCache cache = FlashCache.simulate(flash.open(), () -> 0);
    CachedDisk disk =
        cache.attach("vm", "", new SimulatedMedium(BYTES, seed).open(), DiskOptions.DEFAULTS);
    byte[] data = new byte[BYTES];
    new Random(seed).nextBytes(data);
    long[] blocks = LongStream.range(0, BLOCKS).toArray();
    disk.transfer().adopt(blocks, BLOCKS, MemorySegment.ofArray(data), false, _ -> 0xff);

    cache.sync();
    flash.cutPower();

    assertThat(FlashCache.simulate(flash.open(), () -> 0).layers())
        .extracting(LayerSummary::cachedBytes)
        .containsExactly((long) BYTES);
  }
}
