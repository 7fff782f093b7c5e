package io.flashfleet.storage.qcow2;

import static org.assertj.core.api.Assertions.assertThat;

import io.flashfleet.storage.Image;
import io.flashfleet.storage.ImageFormat;
import io.flashfleet.storage.Images;
import io.flashfleet.storage.qcow2.Shape.Trait;
import io.flashfleet.storage.sim.Faults;
import java.io.IOException;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.List;
import java.util.Random;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.MethodSource;

/** Random requests to images of every shape, judged by qemu-img. Vary them with -Dseed. */
class Qcow2PropertyTest {
  private static final long SEED = Long.getLong("seed", 1);
  private static final int CRASHES = Integer.getInteger("crashes", 8);

  @TempDir Path directory;

  static List<Shape> shapes() {
    return Shape.all();
  }

  @ParameterizedTest
  @MethodSource("shapes")
  void qemuAgreesWithTheModelOnAFile(Shape shape) throws IOException {
    Random random = new Random(SEED + shape.options().hashCode());
    Path path = shape.make(directory, random);
    byte[] snapshot = snapshotOf(shape, path);
    DiskModel model = new DiskModel(QemuImg.content(path), random);

    Images images = new Images(List.of(directory));
    try (Image image = images.open(path.toString(), ImageFormat.QCOW2, true)) {
      for (int i = 0; i < 150; i++) {
        model.step(image);
        if (i == 75 && shape.canGrow()) {
          model.grow(image, 512 * (1 + random.nextInt(3000)));
        }
      }
      model.write(image, 512, model.content().length * 3 / 4 / 512 * 512);
    }

    QemuImg.assertClean(path);
    QemuImg.assertContent(path, model.content());
    assertThat(Arrays.equals(snapshotOf(shape, path), snapshot)).as("snapshot kept").isTrue();
  }

  @ParameterizedTest
  @MethodSource("shapes")
  void noCrashCorruptsAnImageOrLosesWhatWasFlushed(Shape shape) throws IOException {
    Random random = new Random(~SEED + shape.options().hashCode());
    Path path = shape.make(directory, random);
    byte[] snapshot = snapshotOf(shape, path);
    DiskModel model = new DiskModel(QemuImg.content(path), random);
    int spareBytes = shape.has(Trait.ON_DEVICE) ? 3 * shape.diskBytes() : 0;
    SimulatedImage simulated = new SimulatedImage(path, spareBytes, SEED);

    for (int crash = 0; crash < CRASHES; crash++) {
      Faults process = new Faults();
      try (Image image = simulated.open(process, random.nextBoolean() ? 4096 : 1 << 20)) {
        image.cacheTablesIn(new ForgetfulFlash(0.1));
        process.killAtCall(1 + random.nextInt(150));
        while (!process.isDead()) {
          model.step(image);
          if (random.nextInt(40) == 0 && shape.canGrow()) {
            model.grow(image, 512 * (1 + random.nextInt(200)));
          }
        }
      } catch (IOException e) {
        assertThat(process.isDead()).as(e.toString()).isTrue();
      }
      // The others are killed processes, whose unsynced writes a later power cut may still take.
      if (random.nextInt(4) > 0) {
        simulated.medium.cutPower();
      }
      QemuImg.assertAtWorstLeaky(simulated.save());
      try (Image image = simulated.open()) {
        model.adopt(DiskModel.read(image, 0, (int) image.size()));
      }
    }

    QemuImg.assertContent(simulated.save(), model.content());
    assertThat(Arrays.equals(snapshotOf(shape, path), snapshot)).as("snapshot kept").isTrue();
  }

  /** qemu-img pads a snapshot to the size that the disk has grown to since. */
  private static byte[] snapshotOf(Shape shape, Path path) throws IOException {
    return shape.has(Trait.SNAPSHOTS)
        ? Arrays.copyOf(QemuImg.content(path, "-l", Shape.SNAPSHOT), shape.diskBytes())
        : new byte[0];
  }
}
