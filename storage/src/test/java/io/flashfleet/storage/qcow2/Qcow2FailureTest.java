package io.flashfleet.storage.qcow2;

import static io.flashfleet.storage.DeviceModel.assertFails;
import static io.flashfleet.storage.DeviceModel.filled;
import static java.lang.foreign.ValueLayout.JAVA_BYTE;
import static org.assertj.core.api.Assertions.assertThat;

import io.flashfleet.storage.Image;
import io.flashfleet.storage.StorageException.Kind;
import io.flashfleet.storage.qcow2.SimulatedFile.Event;
import io.flashfleet.storage.sim.Faults;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.Random;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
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
  void anyWriteMayOvertakeTheOthersWhileARefcountBlockIsAdded() throws IOException {
    Path path = QemuImg.create(directory.resolve("disk.qcow2"), TINY, MIB);

    keepEachWriteAlone(path, (image, model) -> model.write(image, 0, 32768));
  }

  @Test
  void anyWriteMayOvertakeTheOthersWhileTheRefcountTableGrows() throws IOException {
    Path path = QemuImg.create(directory.resolve("disk.qcow2"), TINY, 3 * MIB);
    QemuImg.io(path, "write 0 1970k");
    long table = refcountTableOf(Files.readAllBytes(path));

    byte[] after = keepEachWriteAlone(path, (image, model) -> model.write(image, 2 * MIB, 24576));

    assertThat(refcountTableOf(after)).isNotEqualTo(table);
  }

  @Test
  void anyWriteMayOvertakeTheOthersWhileTheDiskGrowsOverALongerBase() throws IOException {
    Files.write(directory.resolve("base.raw"), filled(140 << 10, 9).toArray(JAVA_BYTE));
    String options = "cluster_size=1k,backing_file=base.raw,backing_fmt=raw";
    Path path = QemuImg.create(directory.resolve("disk.qcow2"), options, 100 * 1024 + 512);
    QemuImg.io(path, "write 99k 1536");

    keepEachWriteAlone(path, (image, model) -> model.grow(image, MIB));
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
  void aFailedCallLosesNothingFlushedAndTheImageCarriesOn() throws IOException {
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
          process.failCall(0);
          flushAfterFailure(image);
          model.adopt(DiskModel.read(image, 0, (int) image.size()));
        }
      }
    }
    QemuImg.assertAtWorstLeaky(simulated.save());
    QemuImg.assertContent(path, model.content());
  }

  @Test
  void writesThatAFailedSyncLostAreNeverLinked() throws IOException {
    Files.write(directory.resolve("base.raw"), filled(MIB, 9).toArray(JAVA_BYTE));
    Path path =
        QemuImg.create(
            directory.resolve("disk.qcow2"), "backing_file=base.raw,backing_fmt=raw", MIB);
    SimulatedImage simulated = new SimulatedImage(path, MIB, 1);
    try (Image image = simulated.open()) {
      image.write(0, filled(4096, 1));
      image.flush();
      image.write(65536, filled(4096, 2));
      simulated.file().loseWritesAtNextFlush(simulated.medium);

      // Another writer's commit meets the failure, yet this one and the next flush hear of it too.
      CompletableFuture.runAsync(() -> assertFails(Kind.IO, image::publish)).join();
      assertFails(Kind.IO, image::publish);
      assertFails(Kind.IO, image::flush);

      image.write(65536, filled(4096, 2));
      image.flush();
    }
    QemuImg.assertAtWorstLeaky(simulated.save());
    QemuImg.io(path, "read -P 1 0 4k", "read -P 2 64k 4k", "read -P 9 68k 60k");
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

  private static void flushAfterFailure(Image image) throws IOException {
    try {
      image.flush();
    } catch (IOException e) {
      assertThat(e).hasMessageContaining("failed a sync");
      image.flush();
    }
  }

  /** Cuts the power so that just one unsynced write survives, for each; returns the final file. */
  private byte[] keepEachWriteAlone(Path path, Step step) throws IOException {
    byte[] before = QemuImg.content(path);
    DiskModel model = new DiskModel(before.clone(), new Random(1));
    SimulatedImage simulated = new SimulatedImage(path, 0, 1);
    byte[] durable = simulated.medium.content();
    List<Event> history = new ArrayList<>();
    try (Image image = simulated.open()) {
      simulated.file().history = history;
      step.take(image, model);
    }
    byte[] current = durable;
    for (Event event : history) {
      if (event.data() == null) {
        durable = current;
        continue;
      }
      current = with(current, event);
      QemuImg.assertAtWorstLeaky(Files.write(path, with(durable, event)));
      try (Image image = new SimulatedImage(path, 0, 1).open()) {
        DiskModel.assertOldOrNew(
            DiskModel.read(image, 0, (int) image.size()), before, model.content());
      }
    }
    QemuImg.assertClean(simulated.save());
    return current;
  }

  private static byte[] with(byte[] file, Event write) {
    byte[] changed =
        Arrays.copyOf(file, Math.max(file.length, write.offset() + write.data().length));
    System.arraycopy(write.data(), 0, changed, write.offset(), write.data().length);
    return changed;
  }

  private static long refcountTableOf(byte[] image) {
    return ByteBuffer.wrap(image).getLong(Header.REFCOUNT_TABLE_OFFSET);
  }
}
