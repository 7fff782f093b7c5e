package io.flashfleet.cache;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.flashfleet.storage.BlockDevice;
import io.flashfleet.storage.PlantedBug;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.nio.file.Path;
import java.util.HashSet;
import java.util.Set;
import java.util.concurrent.Callable;
import java.util.function.UnaryOperator;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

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

  @Test
  void aSeedReplaysExactly() throws IOException {
    Set<String> digests = new HashSet<>();
    for (int seed = 0; seed < 5; seed++) {
      String digest = digestOf(seed);
      assertThat(digestOf(seed)).as("seed %d", seed).isEqualTo(digest);
      digests.add(digest);
    }
    assertThat(digests).hasSize(5);
  }

  /** Without the block locks, a miss that is stored late replaces what a write has put there. */
  @Test
  void anIntakeThatUnlocksBlocksBeforeItStoresThemIsFoundOut(@TempDir Path dir) throws Exception {
    PlantedBug bug =
        new PlantedBug(
            FlashCache.class, "datapath/Intake.java", "pending.holds.add(hold);", "hold.close();");

    assertThatThrownBy(() -> bug.runWith(dir, TwentySeeds.class))
        .isInstanceOf(AssertionError.class)
        .hasMessageMatching("seed \\d+: disk \\d, sector \\d+ holds .* are allowed");
  }

  /** Public, because {@link PlantedBug} makes one through another class loader. */
  public static final class TwentySeeds implements Callable<Void> {
    @Override
    public Void call() {
      simulate(20, UnaryOperator.identity());
      return null;
    }
  }

  private static String digestOf(long seed) throws IOException {
    CrashSimulation simulation = new CrashSimulation(seed, UnaryOperator.identity());
    simulation.run(CRASHES_PER_SEED);
    return simulation.digest();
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
