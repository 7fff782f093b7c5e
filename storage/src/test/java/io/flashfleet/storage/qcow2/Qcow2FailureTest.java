package io.flashfleet.storage.qcow2;

import static io.flashfleet.storage.DeviceModel.assertFails;
import static io.flashfleet.storage.DeviceModel.filled;
import static java.lang.foreign.ValueLayout.JAVA_BYTE;
import static org.assertj.core.api.Assertions.assertThat;

import io.flashfleet.storage.Image;
import io.flashfleet.storage.StorageException.Kind;
import io.flashfleet.storage.sim.Faults;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Random;
import java.util.Set;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** Storage that fails, fills up, or loses power in the rare steps that random requests miss. */
class Qcow2FailureTest {
  private static final int MIB = 1 << 20;

  /** A refcount block covers 32 KiB, and the first refcount table 2 MiB. */
  private static final String TINY = "cluster_size=512,refcount_bits=64";

  private interface Step {
    void take(Image image, DiskModel model) throws IOException;
  }

  @TempDir Path directory;

  @Test
  void powerMayFailAtAnyCallWhileTheRefcountTableGrows() throws IOException {
    Path path = QemuImg.create(directory.resolve("disk.qcow2"), TINY, 3 * MIB);
    QemuImg.io(path, "write 0 1970k");
    long table = refcountTableOf(Files.readAllBytes(path));

    byte[] after = cutPowerAtEveryCall(path, (image, model) -> model.write(image, 2 * MIB, 32768));

    assertThat(refcountTableOf(after)).isNotEqualTo(table);
  }

  @Test
  void powerMayFailAtAnyCallWhileTheDiskGrowsOverALongerBase() throws IOException {
    Files.write(directory.resolve("base.raw"), filled(140 << 10, 9).toArray(JAVA_BYTE));
    String options = "cluster_size=1k,backing_file=base.raw,backing_fmt=raw";
    Path path = QemuImg.create(directory.resolve("disk.qcow2"), options, 100 * 1024 + 512);
    QemuImg.io(path, "write 99k 1536");

    cutPowerAtEveryCall(path, (image, model) -> model.grow(image, MIB));
  }

  @Test
  void anL1TableMayOutgrowSeveralRefcountBlocks() throws IOException {
    Path path = QemuImg.create(directory.resolve("disk.qcow2"), TINY, MIB);
    SimulatedImage simulated = new SimulatedImage(path, 0, 1);
    try (Image image = simulated.open()) {
      image.grow(512 * MIB);
      image.write(511 * MIB, filled(MIB, 5));
    }
    QemuImg.assertClean(simulated.save());
    QemuImg.io(path, "read -P 5 511M 1M", "read -P 0 0 2M");
  }

  @Test
  void aFailedCallLosesNothingAndTheImageCarriesOn() throws IOException {
    Random random = new Random(1);
    Shape shape = new Shape(TINY, 3 * MIB, Set.of(Shape.Trait.SNAPSHOTS));
    Path path = shape.make(directory, random);
    DiskModel model = new DiskModel(QemuImg.content(path), random);
    SimulatedImage simulated = new SimulatedImage(path, 0, 1);
    Faults process = new Faults();
    try (Image image = simulated.open(process, 4096)) {
      for (int failures = 0; failures < 100; failures++) {
        process.failCall(1 + random.nextInt(60));
        try {
          while (true) {
            model.step(image);
          }
        } catch (IOException e) {
          assertThat(e).hasMessageStartingWith("simulated");
          model.adopt(DiskModel.read(image, 0, (int) image.size()));
        }
      }
    }
    QemuImg.assertAtWorstLeaky(simulated.save());
    QemuImg.assertContent(path, model.content());
  }

  @Test
  void aPublishedWriteOutlivesTheProcess() throws IOException {
    Path path = QemuImg.create(directory.resolve("disk.qcow2"), "cluster_size=64k", MIB);
    SimulatedImage simulated = new SimulatedImage(path, 0, 1);
    Faults process = new Faults();
    Image image = simulated.open(process, MIB);
    image.write(8192, filled(4096, 5));
    image.publish();
    process.kill();

    QemuImg.io(simulated.save(), "read -P 5 8k 4k");
  }

  @Test
  void aFullDeviceRefusesWritesUntilSomethingIsTrimmed() throws IOException {
    Path path = QemuImg.create(directory.resolve("disk.qcow2"), "cluster_size=64k", 8 * MIB);
    SimulatedImage simulated = new SimulatedImage(path, MIB + (256 << 10), 1);
    try (Image image = simulated.open()) {
      image.write(0, filled(MIB, 1));
      assertFails(Kind.NO_SPACE, () -> image.write(MIB, filled(MIB, 2)));
      image.write(0, filled(MIB, 3));
      image.trim(0, MIB - 65536);
      image.write(MIB, filled(MIB, 2));
    }
    QemuImg.assertClean(simulated.save());
    QemuImg.io(path, "read -P 3 960k 64k", "read -P 2 1M 1M");
  }

  /** Returns the host file as it is when the step runs to its end. */
  private byte[] cutPowerAtEveryCall(Path path, Step step) throws IOException {
    byte[] original = Files.readAllBytes(path);
    byte[] content = QemuImg.content(path);
    for (int round = 0; ; round++) {
      SimulatedImage simulated = new SimulatedImage(Files.write(path, original), 0, round * 7919L);
      DiskModel model = new DiskModel(content.clone(), new Random(round));
      Faults process = new Faults();
      try (Image image = simulated.open(process, MIB)) {
        process.killAtCall(1 + round / 3);
        step.take(image, model);
      } catch (IOException e) {
        assertThat(process.isDead()).as(e.toString()).isTrue();
      }
      simulated.medium.cutPower();
      QemuImg.assertAtWorstLeaky(simulated.save());
      try (Image image = simulated.open()) {
        model.adopt(DiskModel.read(image, 0, (int) image.size()));
      }
      if (!process.isDead()) {
        QemuImg.assertClean(path);
        return simulated.medium.content();
      }
    }
  }

  private static long refcountTableOf(byte[] image) {
    return ByteBuffer.wrap(image).getLong(Header.REFCOUNT_TABLE_OFFSET);
  }
}
