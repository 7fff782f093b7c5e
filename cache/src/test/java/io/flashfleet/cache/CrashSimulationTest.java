package io.flashfleet.cache;

import static org.assertj.core.api.Assertions.assertThat;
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
    int seeds = Integer.getInteger("seeds", 100);
    assertThat(simulate(seeds, UnaryOperator.identity()) / 4096)
        .as("blocks that shared a slot")
        .isGreaterThan(10L * (seeds - 10));
  }

  @Test
  void flashThatIgnoresSyncsIsFoundOut() {
    assertThatThrownBy(() -> simulate(20, NeverSynced::new)).isInstanceOf(AssertionError.class);
  }

  /** Returns the bytes that were stored in shared slots. */
  private static long simulate(int seeds, UnaryOperator<BlockDevice> flashWrapper) {
    int first = Integer.getInteger("firstSeed", 0);
    long sharedBytes = 0;
    for (int seed = first; seed < first + seeds; seed++) {
      try {
        CrashSimulation simulation = new CrashSimulation(seed, flashWrapper);
        simulation.run(CRASHES_PER_SEED);
        sharedBytes += simulation.sharedBytes();
      } catch (IOException | RuntimeException | AssertionError e) {
        throw new AssertionError("seed " + seed + ": " + e.getMessage(), e);
      }
    }
    return sharedBytes;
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
