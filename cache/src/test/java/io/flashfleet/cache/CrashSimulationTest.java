package io.flashfleet.cache;

import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.flashfleet.storage.BlockDevice;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.util.function.UnaryOperator;
import org.junit.jupiter.api.Test;

/** Set {@code -Dseeds=N} for a longer run, and {@code -DfirstSeed=N} to repeat a failure. */
class CrashSimulationTest {
  private static final int CRASHES_PER_SEED = 20;

  @Test
  void promisesHoldThroughTwoThousandCrashes() {
    simulate(Integer.getInteger("seeds", 100), UnaryOperator.identity());
  }

  @Test
  void flashThatIgnoresSyncsIsFoundOut() {
    assertThatThrownBy(() -> simulate(20, NeverSynced::new)).isInstanceOf(AssertionError.class);
  }

  private static void simulate(int seeds, UnaryOperator<BlockDevice> flashWrapper) {
    int first = Integer.getInteger("firstSeed", 0);
    for (int seed = first; seed < first + seeds; seed++) {
      try {
        new CrashSimulation(seed, flashWrapper).run(CRASHES_PER_SEED);
      } catch (IOException | RuntimeException | AssertionError e) {
        throw new AssertionError("seed " + seed + ": " + e.getMessage(), e);
      }
    }
  }

  private record NeverSynced(BlockDevice device) implements BlockDevice {
    @Override
    public long size() {
      return device.size();
    }

    @Override
    public void read(long offset, MemorySegment target) throws IOException {
      device.read(offset, target);
    }

    @Override
    public void write(long offset, MemorySegment source) throws IOException {
      device.write(offset, source);
    }

    @Override
    public void flush() {}

    @Override
    public void close() throws IOException {
      device.close();
    }
  }
}
