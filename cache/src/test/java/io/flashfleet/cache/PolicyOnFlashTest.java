package io.flashfleet.cache;

import static io.flashfleet.cache.index.BlockKey.BLOCK_BYTES;
import static org.assertj.core.api.Assertions.assertThat;

import com.sun.management.ThreadMXBean;
import io.flashfleet.cache.policy.PolicyOptions;
import io.flashfleet.cache.policy.Staging;
import io.flashfleet.storage.Buffers;
import io.flashfleet.storage.ImageFormat;
import io.flashfleet.storage.Images;
import io.flashfleet.storage.IoBatch;
import io.flashfleet.storage.qcow2.QemuImg;
import io.flashfleet.storage.sim.SimulatedMedium;
import java.io.IOException;
import java.lang.management.ManagementFactory;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** What the data path makes of the policy's answers. */
class PolicyOnFlashTest {
  private static final int MIB = 1 << 20;
  private static final DiskOptions EAGER = Rig.options(WriteMode.WRITE_BACK);
  private static final DiskOptions SECOND_TOUCH = EAGER.withAdmitAfter(1);

  @TempDir Path directory;
  private FlashCache cache;
  private int disks;

  @BeforeEach
  void start() throws IOException {
    cache = FlashCache.simulate(new SimulatedMedium(4 * MIB, 1).open(), () -> 0);
    Files.write(directory.resolve("base.raw"), Rig.filled(8 * MIB, 7));
  }

  @AfterEach
  void stop() throws IOException {
    cache.close();
  }

  @Test
  void aWriteIsAdmittedOnItsSecondTouchUnlessWritesAreAbsorbed() throws IOException {
    CachedDisk disk = plainDisk(SECOND_TOUCH);
    Rig.write(disk, 0, BLOCK_BYTES, 1);
    assertThat(disk.stats().cachedBytes()).isZero();
    Rig.write(disk, 0, BLOCK_BYTES, 2);
    assertThat(disk.stats().dirtyBytes()).isEqualTo(BLOCK_BYTES);

    disk.setOptions(SECOND_TOUCH.withAbsorbWrites(true));
    Rig.write(disk, MIB, BLOCK_BYTES, 3);
    assertThat(disk.stats().dirtyBytes()).isEqualTo(2 * BLOCK_BYTES);
    assertThat(disk.stats().backendWrittenBytes()).isEqualTo(BLOCK_BYTES);
  }

  @Test
  void stagedDataServesTheSecondReadButNeverOutlivesAWrite() throws IOException {
    cache.setPolicy(PolicyOptions.DEFAULTS.withStaging(Staging.HYBRID, MIB));
    CachedDisk disk = plainDisk(SECOND_TOUCH.withMode(WriteMode.WRITE_AROUND));
    Rig.write(disk, 0, 2 * BLOCK_BYTES, 1);
    Rig.read(disk, 0, 2 * BLOCK_BYTES);
    assertThat(disk.stats().cachedBytes()).isZero();

    assertThat(Rig.read(disk, 0, BLOCK_BYTES)).isEqualTo(1);
    assertThat(disk.stats().backendReadBytes()).isEqualTo(2 * BLOCK_BYTES);
    assertThat(disk.stats().cachedBytes()).isEqualTo(BLOCK_BYTES);

    Rig.write(disk, BLOCK_BYTES, BLOCK_BYTES, 2);
    assertThat(Rig.read(disk, BLOCK_BYTES, BLOCK_BYTES)).isEqualTo(2);
  }

  @Test
  void anAllocatingWriteThatIsNotAdmittedStillWaitsForNoFill() throws IOException {
    CachedDisk disk = clone(SECOND_TOUCH.withAdmitAfter(5));
    Rig.write(disk, 3 * BLOCK_BYTES, 512, 1);
    assertThat(disk.stats().dirtyBytes()).isEqualTo(BLOCK_BYTES);

    Rig.write(disk, MIB, 64 << 10, 1);
    Rig.write(disk, MIB, BLOCK_BYTES, 2);
    assertThat(disk.stats().dirtyBytes()).isEqualTo(BLOCK_BYTES);
    assertThat(disk.stats().backendReadBytes()).isZero();
  }

  @Test
  void aWriteEndsOnlyItsOwnDisksClaimOnABaseBlock() throws IOException {
    CachedDisk writer = clone(EAGER);
    CachedDisk reader = clone(EAGER);
    Rig.read(writer, 0, MIB);
    Rig.read(reader, 0, MIB);

    writer.writeZeroes(0, MIB / 2, true);
    Rig.write(writer, MIB / 2, MIB / 4, 1);

    assertThat(writer.demand().usedBytes() - writer.stats().dirtyBytes()).isEqualTo(MIB / 4);
    assertThat(reader.demand().usedBytes()).isEqualTo(MIB);
  }

  @Test
  void aLoweredMaximumIsEnforcedInTheBackgroundAndTheDiskGoesOnCaching() throws IOException {
    CachedDisk disk = plainDisk(EAGER);
    Rig.read(disk, 0, 2 * MIB);
    disk.setOptions(EAGER.withShare(new ShareLimits(0, MIB, 100)));
    for (int block = 1000; block < 1100; block++) {
      work();
      Rig.read(disk, (long) block * BLOCK_BYTES, BLOCK_BYTES);
      assertThat(disk.stats().cachedBytes()).isBetween(MIB * 9L / 10, (long) MIB);
    }
    long fetched = disk.stats().backendReadBytes();
    Rig.read(disk, 1099L * BLOCK_BYTES, BLOCK_BYTES);
    assertThat(disk.stats().backendReadBytes()).isEqualTo(fetched);
  }

  @Test
  void dirtyDataThatIsNeverCleanedDoesNotCrowdOutAnotherDisk() throws IOException {
    CachedDisk reader = plainDisk(EAGER);
    CachedDisk writer = plainDisk(EAGER);
    Rig.read(reader, 0, MIB);
    for (long offset = 0; offset < 8 * MIB; offset += 16 * BLOCK_BYTES) {
      Rig.write(writer, offset, 16 * BLOCK_BYTES, 1);
    }
    assertThat(reader.stats().cachedBytes()).isEqualTo(MIB);
  }

  @Test
  void hitsAllocateNothingOnceTheTablesHaveGrown() throws IOException {
    ThreadMXBean threads = (ThreadMXBean) ManagementFactory.getThreadMXBean();
    try (FlashCache real = FlashCache.open(directory.resolve("flash"), 16 * MIB, false, "");
        CachedDisk disk =
            real.attach("a", "", new SimulatedMedium(MIB, 1).open(), DiskOptions.DEFAULTS)) {
      Rig.read(disk, 0, MIB);
      // Misses are stored after their reply, and reading them again waits for that.
      Rig.read(disk, 0, MIB);
      IoBatch batch = new IoBatch(Buffers.aligned(BLOCK_BYTES), 1);
      long least = Long.MAX_VALUE;
      for (int round = 0; round < 50 && least > 0; round++) {
        long before = threads.getCurrentThreadAllocatedBytes();
        for (long i = 0; i < 1000; i++) {
          batch.clear();
          batch.add(false, i % 256 * BLOCK_BYTES, 0, BLOCK_BYTES);
          disk.tryServe(batch);
        }
        least = Math.min(least, threads.getCurrentThreadAllocatedBytes() - before);
      }
      assertThat(batch.isDone(0)).isTrue();
      assertThat(least).isZero();
    }
  }

  private void work() {
    for (int steps = 0; cache.step(); steps++) {
      assertThat(steps).isLessThan(1000);
    }
  }

  private CachedDisk plainDisk(DiskOptions options) throws IOException {
    return cache.attach("disk" + ++disks, "", new SimulatedMedium(8 * MIB, 1).open(), options);
  }

  private CachedDisk clone(DiskOptions options) throws IOException {
    String name = "clone" + ++disks;
    Path overlay =
        QemuImg.create(directory.resolve(name), "backing_file=base.raw,backing_fmt=raw", 8 * MIB);
    Images images = new Images(List.of(directory));
    return cache.attach(
        name, "", images.open(overlay.toString(), ImageFormat.QCOW2, true), options);
  }
}
