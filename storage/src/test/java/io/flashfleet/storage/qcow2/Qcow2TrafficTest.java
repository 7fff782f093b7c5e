package io.flashfleet.storage.qcow2;

import static io.flashfleet.storage.DeviceModel.filled;
import static org.assertj.core.api.Assertions.assertThat;

import io.flashfleet.storage.Image;
import io.flashfleet.storage.sim.Faults;
import io.flashfleet.storage.sim.SimulatedMedium;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.BitSet;
import java.util.Random;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** How many bytes the driver moves for a request. */
class Qcow2TrafficTest {
  private static final int MIB = 1 << 20;

  @TempDir Path directory;

  @Test
  void subclustersNeedNoFill() throws IOException {
    SimulatedImage simulated = overlay("extended_l2=on,cluster_size=128k");
    Faults base = new Faults();
    try (Image image = simulated.open()) {
      image.fillFrom(new SimulatedMedium(MIB, 1).open(base));
      image.write(0, filled(4096, 1));
      long before = simulated.file().writtenBytes.get();
      image.write(200 << 10, filled(4096, 1));

      assertThat(simulated.file().writtenBytes.get() - before).isEqualTo(4096);
      assertThat(base.calls()).isZero();
      assertThat(image.heldRun(200 << 10, 65536)).isEqualTo(4096);
      assertThat(image.heldRun(4096, MIB - 4096)).isEqualTo(-(196 << 10));
    }
  }

  @Test
  void fillIsOneReadFromTheGivenSource() throws IOException {
    SimulatedImage simulated = overlay("cluster_size=64k");
    Faults base = new Faults();
    SimulatedMedium cached = new SimulatedMedium(MIB, 1);
    cached.open().write(0, filled(MIB, 9));
    try (Image image = simulated.open()) {
      image.fillFrom(cached.open(base));
      image.write(8192, filled(4096, 1));
    }
    assertThat(base.calls()).isOne();
    QemuImg.io(simulated.save(), "read -P 9 0 8k", "read -P 1 8k 4k", "read -P 9 12k 52k");
  }

  @Test
  void aFlushWritesChangedSectorsAndNotTables() throws IOException {
    SimulatedImage simulated = overlay("cluster_size=64k");
    try (Image image = simulated.open()) {
      for (int cluster = 0; cluster < 10; cluster++) {
        image.write(cluster * 65536L, filled(65536, 1));
      }
      long before = simulated.file().writtenBytes.get();
      image.flush();

      // One sector each of refcounts, L1 and L2.
      assertThat(simulated.file().writtenBytes.get() - before).isEqualTo(3 * 512);
    }
  }

  @Test
  void tablesBeyondMemoryComeFromFlashAndAChangeCostsOneSectorThere() throws IOException {
    SimulatedImage simulated = largeImage();
    int changes = 2000;
    try (Image image = simulated.open(new Faults(), 64 << 10)) {
      image.cacheTablesIn(new ForgetfulFlash(0));
      zeroRandomClusters(image, changes);
    }
    assertThat(simulated.stats.misses()).isGreaterThan(changes / 2);
    assertThat(simulated.stats.imageReadBytes()).isZero();
    assertThat(simulated.stats.flashWrittenBytes()).isBetween(changes * 400L, changes * 512L);
    QemuImg.assertClean(simulated.save());
  }

  @Test
  void tablesThatFitInMemoryAreReadOnceAndNeverReachFlash() throws IOException {
    SimulatedImage simulated = largeImage();
    for (int opening = 0; opening < 2; opening++) {
      try (Image image = simulated.open()) {
        image.cacheTablesIn(new ForgetfulFlash(0));
        zeroRandomClusters(image, 2000);
      }
    }
    assertThat(simulated.stats.imageReadBytes()).isEqualTo(MIB);
    assertThat(simulated.stats.flashWrittenBytes()).isZero();
  }

  @Test
  void flashThatWrapsAndForgetsNeverGivesAnOldEntry() throws IOException {
    SimulatedImage simulated = largeImage();
    BitSet zeroed;
    try (Image image = simulated.open(new Faults(), 64 << 10)) {
      image.cacheTablesIn(new ForgetfulFlash(0.02));
      zeroed = zeroRandomClusters(image, 20_000);
      for (int cluster = 0; cluster < image.size() / 65536; cluster++) {
        assertThat(image.heldRun(cluster * 65536L, 512) > 0).isEqualTo(zeroed.get(cluster));
      }
    }
    assertThat(simulated.stats.flashWrittenBytes()).isGreaterThan(8 * MIB);
  }

  private static BitSet zeroRandomClusters(Image image, int count) throws IOException {
    Random random = new Random(1);
    BitSet zeroed = new BitSet();
    for (int i = 0; i < count; i++) {
      int cluster = random.nextInt((int) (image.size() / 65536));
      image.writeZeroes(cluster * 65536L, 65536, true);
      zeroed.set(cluster);
    }
    return zeroed;
  }

  /** An overlay with 1 MiB of L2 tables. */
  private SimulatedImage largeImage() throws IOException {
    QemuImg.create(directory.resolve("base.qcow2"), "cluster_size=64k", "8G");
    String options = "backing_file=base.qcow2,backing_fmt=qcow2";
    return new SimulatedImage(QemuImg.create(directory.resolve("disk.qcow2"), options, "8G"), 0, 1);
  }

  private SimulatedImage overlay(String options) throws IOException {
    Files.write(directory.resolve("base.raw"), new byte[MIB]);
    String all = options + ",backing_file=base.raw,backing_fmt=raw";
    return new SimulatedImage(QemuImg.create(directory.resolve("disk.qcow2"), all, MIB), 0, 1);
  }
}
