package io.flashfleet.cache.replay;

import static io.flashfleet.cache.replay.Workloads.BLOCK;
import static io.flashfleet.cache.replay.Workloads.SECOND;
import static io.flashfleet.cache.replay.Workloads.read;
import static io.flashfleet.cache.replay.Workloads.readAtRandom;
import static org.assertj.core.api.Assertions.assertThat;

import io.flashfleet.cache.DiskOptions;
import io.flashfleet.cache.ShareLimits;
import io.flashfleet.cache.policy.Allocator;
import io.flashfleet.cache.policy.PolicyOptions;
import io.flashfleet.cache.policy.Spare;
import java.time.Duration;
import java.util.Arrays;
import java.util.SplittableRandom;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

class AllocationTest {
  private static final long FLASH = 4000 * BLOCK;
  private static final PolicyOptions USUAL =
      PolicyOptions.DEFAULTS.withWindow(Duration.ofSeconds(1));
  private static final DiskOptions EAGER = DiskOptions.DEFAULTS.withAdmitAfter(0);

  private final SplittableRandom random = new SplittableRandom(1);

  @ParameterizedTest
  @CsvSource({"DEMAND, 1", "NONE, 0"})
  void onlySharesKeepAScanFromEvictingAnotherDisk(Allocator allocator, double hitRatio) {
    SimulatedHost host = new SimulatedHost(FLASH, USUAL.withAllocator(allocator));
    SimulatedDisk database = host.attach("database", EAGER);
    SimulatedDisk backup = host.attach("backup", EAGER);
    read(database, 0, 3000);
    read(database, 0, 3000);
    host.advanceTo(SECOND);
    read(backup, 0, 40_000);
    assertThat(read(database, 0, 3000)).isEqualTo(hitRatio);
  }

  @Test
  void sharesAndUseFollowAChangeInDemand() {
    SimulatedHost host = new SimulatedHost(FLASH, USUAL);
    SimulatedDisk first = host.attach("first", DiskOptions.DEFAULTS);
    SimulatedDisk second = host.attach("second", DiskOptions.DEFAULTS);
    for (int window = 1; window <= 20; window++) {
      SimulatedDisk large = window <= 10 ? first : second;
      readAtRandom(large, random, 3300, 20_000);
      readAtRandom(large == first ? second : first, random, 500, 3000);
      host.advanceTo(window * SECOND);
      if (window % 10 == 0) {
        assertThat(large.demand().predictedBytes() / BLOCK).isBetween(3100L, 3400L);
        assertThat(large.demand().shareBytes() / BLOCK).isBetween(3200L, 3500L);
        assertThat(large.demand().usedBytes() / BLOCK).isBetween(3200L, 3300L);
      }
    }
  }

  @Test
  void aMinimumProtectsAnIdleDiskAndAMaximumHoldsWithFlashToSpare() {
    SimulatedHost host = new SimulatedHost(FLASH, USUAL);
    SimulatedDisk idle =
        host.attach("idle", EAGER.withShare(new ShareLimits(1000 * BLOCK, 0, 100)));
    SimulatedDisk capped =
        host.attach("capped", EAGER.withShare(new ShareLimits(0, 500 * BLOCK, 100)));
    SimulatedDisk greedy = host.attach("greedy", EAGER);
    read(idle, 0, 1000);
    read(capped, 0, 2000);
    assertThat(capped.demand().usedBytes() / BLOCK).isBetween(480L, 500L);
    assertThat(read(capped, 0, 100)).isGreaterThan(0.9);
    for (int window = 1; window <= 5; window++) {
      readAtRandom(greedy, random, 20_000, 40_000);
      host.advanceTo(window * SECOND);
    }
    assertThat(read(idle, 0, 1000)).isEqualTo(1);
  }

  @Test
  void idleSpareFlashStaysEmpty() {
    SimulatedHost host = new SimulatedHost(FLASH, USUAL.withSpare(Spare.IDLE));
    SimulatedDisk disk = host.attach("disk", EAGER);
    for (int window = 1; window <= 5; window++) {
      readAtRandom(disk, random, 1000, 8000);
      read(disk, window * 10_000, 3000);
      host.advanceTo(window * SECOND);
    }
    assertThat(host.usedBytes() / BLOCK).isBetween(1000L, 1300L);
  }

  @ParameterizedTest
  @CsvSource({"RECS", "RCRS"})
  void reuseScoresMoveFlashFromAScanToADiskThatReusesIt(Allocator allocator) {
    SimulatedHost host = new SimulatedHost(FLASH, USUAL.withAllocator(allocator));
    SimulatedDisk database = host.attach("database", EAGER);
    SimulatedDisk backup = host.attach("backup", EAGER);
    assertThat(database.demand().shareBytes()).isEqualTo(FLASH / 2);
    for (int window = 1; window <= 12; window++) {
      readAtRandom(database, random, 3200, 8000);
      read(backup, window * 10_000, 3000);
      host.advanceTo(window * SECOND);
    }
    assertThat(read(database, 0, 3200)).isGreaterThan(0.98);
  }

  @ParameterizedTest
  @CsvSource({"RECS, true", "RCRS, false"})
  void onlyRcrsSparesDisksForTheBlocksThatTheyShare(Allocator allocator, boolean lonerGains) {
    SimulatedHost host = new SimulatedHost(FLASH, USUAL.withAllocator(allocator));
    SimulatedDisk loner = host.attach("loner", EAGER);
    SimulatedDisk first = host.attachClone("first", EAGER);
    SimulatedDisk second = host.attachClone("second", EAGER);
    for (int window = 1; window <= 6; window++) {
      readAtRandom(loner, random, 2200, 8000);
      for (SimulatedDisk clone : Arrays.asList(first, second)) {
        read(clone, 0, window == 1 ? 1800 : 900);
      }
      host.advanceTo(window * SECOND);
    }
    assertThat(loner.demand().shareBytes() > FLASH / 3).isEqualTo(lonerGains);
  }

  @Test
  void hotBlocksAreTheReusedOnesMostRecentFirst() {
    SimulatedDisk disk = new SimulatedHost(FLASH, USUAL).attach("disk", DiskOptions.DEFAULTS);
    read(disk, 0, 800);
    for (long block : new long[] {320, 16, 640, 48}) {
      read(disk, block, 1);
    }
    assertThat(disk.hotBlocks()).containsExactly(48, 640, 16, 320);
  }

  @Test
  void reusedBlocksComeBeforeThoseTouchedOnce() {
    SimulatedDisk disk =
        new SimulatedHost(FLASH, USUAL).attach("disk", DiskOptions.DEFAULTS.withAdmitAfter(0));
    read(disk, 700, 1);
    read(disk, 700, 1);
    read(disk, 0, 600);
    assertThat(disk.hotBlocks()).startsWith(700).hasSize(601);
  }

  @Test
  void aMoveTakesTheDemandAndTheWorkingSetAlong() {
    SimulatedHost source = new SimulatedHost(FLASH, USUAL);
    SimulatedDisk disk = source.attach("disk", DiskOptions.DEFAULTS);
    read(disk, 0, 500);
    read(disk, 0, 1500);
    source.advanceTo(SECOND);
    disk.moveTo(new SimulatedHost(FLASH, USUAL), true);
    assertThat(disk.demand().predictedBytes()).isEqualTo(500 * BLOCK);
    assertThat(disk.demand().usedBytes()).isEqualTo(500 * BLOCK);
    assertThat(read(disk, 0, 500)).isEqualTo(1);
  }
}
