package io.flashfleet.cache.replay;

import static io.flashfleet.cache.replay.Workloads.BLOCK;
import static io.flashfleet.cache.replay.Workloads.read;
import static org.assertj.core.api.Assertions.assertThat;

import io.flashfleet.cache.DiskOptions;
import io.flashfleet.cache.WriteMode;
import io.flashfleet.cache.policy.PolicyOptions;
import io.flashfleet.cache.policy.Staging;
import java.util.SplittableRandom;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.ValueSource;

class AdmissionTest {
  private static final int FLASH_BLOCKS = 4096;
  private static final DiskOptions SECOND_TOUCH = DiskOptions.DEFAULTS.withAdmitAfter(1);

  @ParameterizedTest
  @ValueSource(ints = {0, 1, 2, 7})
  void aBlockIsAdmittedAfterItsReusesWhetherReadOrWritten(int reuses) {
    SimulatedDisk disk = disk(PolicyOptions.DEFAULTS, DiskOptions.DEFAULTS.withAdmitAfter(reuses));
    for (int touch = 0; touch <= reuses; touch++) {
      assertThat(disk.counts().flashWrites()).isZero();
      disk.access(touch % 2 == 0, 10 * BLOCK, 30 * BLOCK);
    }
    assertThat(disk.counts().flashWrites()).isEqualTo(30);
    assertThat(read(disk, 0, 60)).isEqualTo(0.5);
  }

  /** 1 MiB holds 256 blocks of data (224 in a hybrid), or the addresses of thousands. */
  @ParameterizedTest
  @CsvSource({
    "ADDRESS, 100, 0, 1", "ADDRESS, 2000, 0, 1",
    "DATA, 100, 1, 1", "DATA, 2000, 0, 0",
    "HYBRID, 100, 1, 1", "HYBRID, 2000, 0.112, 1"
  })
  void stagedDataSavesAMissAndStagedAddressesReachFurther(
      Staging staging, int blocks, double secondPass, double thirdPass) {
    SimulatedDisk disk = disk(PolicyOptions.DEFAULTS.withStaging(staging, 1 << 20), SECOND_TOUCH);
    assertThat(read(disk, 0, blocks)).isZero();
    assertThat(read(disk, 0, blocks)).isEqualTo(secondPass);
    assertThat(read(disk, 0, blocks)).isEqualTo(thirdPass);
  }

  @Test
  void writeBackCanAbsorbSmallWrites() {
    DiskOptions options = SECOND_TOUCH.withMode(WriteMode.WRITE_BACK).withAbsorbWrites(true);
    SimulatedDisk disk = disk(PolicyOptions.DEFAULTS, options);
    disk.access(true, 0, 16 * BLOCK);
    disk.access(true, 100 * BLOCK, 17 * BLOCK);
    disk.access(false, 200 * BLOCK, BLOCK);
    assertThat(disk.counts().flashWrites()).isEqualTo(16);
  }

  @Test
  void theDefaultLearnsWhichFirstTouchesComeBackAndUnlearnsIt() {
    SimulatedDisk disk = disk(PolicyOptions.DEFAULTS, DiskOptions.DEFAULTS);
    SplittableRandom random = new SplittableRandom(1);
    for (int i = 0; i < 20_000; i++) {
      long written = random.nextLong(1L << 30) * BLOCK;
      disk.access(true, written, BLOCK);
      disk.access(false, random.nextLong(1L << 30) * BLOCK, BLOCK);
      disk.access(false, written, BLOCK);
    }
    Counts learned = disk.counts();
    assertThat(learned.hits()).isGreaterThan(19_900);
    assertThat(learned.flashWrites()).isLessThan(20_000 + FLASH_BLOCKS / 2);

    random.longs(50_000, 0, 1L << 30).forEach(block -> disk.access(true, block * BLOCK, BLOCK));
    assertThat(disk.counts().flashWrites() - learned.flashWrites()).isLessThan(2 * FLASH_BLOCKS);
  }

  @Test
  void onASkewedWorkloadTheDefaultHitsMoreThanLruWithUnderHalfItsWrites() {
    SimulatedDisk usual = disk(PolicyOptions.DEFAULTS, DiskOptions.DEFAULTS);
    SimulatedDisk lru =
        new SimulatedHost(FLASH_BLOCKS * BLOCK, PolicyOptions.DEFAULTS, true)
            .attach("lru", DiskOptions.DEFAULTS.withAdmitAfter(0));
    for (double x : new SplittableRandom(1).doubles(200_000).toArray()) {
      long offset = (long) Math.pow(1e6, x) * 37 * BLOCK;
      usual.access(false, offset, BLOCK);
      lru.access(false, offset, BLOCK);
    }
    assertThat(usual.counts().hits()).isGreaterThan(lru.counts().hits());
    assertThat(usual.counts().flashWrites()).isLessThan(lru.counts().flashWrites() / 2);
  }

  private static SimulatedDisk disk(PolicyOptions host, DiskOptions options) {
    return new SimulatedHost(FLASH_BLOCKS * BLOCK, host).attach("disk", options);
  }
}
