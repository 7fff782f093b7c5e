package io.flashfleet.storage.qcow2;

import static io.flashfleet.storage.DeviceModel.filled;
import static org.assertj.core.api.Assertions.assertThat;

import io.flashfleet.storage.BlockDevice;
import io.flashfleet.storage.Image;
import io.flashfleet.storage.sim.Faults;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.Random;
import java.util.Set;
import java.util.concurrent.Callable;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

@Timeout(value = 120, threadMode = Timeout.ThreadMode.SEPARATE_THREAD)
class Qcow2ConcurrencyTest {
  private static final int THREADS = 4;
  private static final int STRIPE = 2560;
  private static final int DISK_BYTES = 200 * THREADS * STRIPE;

  @TempDir Path directory;

  /** Each thread owns every fourth stripe, so all of them meet in the same clusters and tables. */
  @ParameterizedTest
  @ValueSource(strings = {"cluster_size=512,refcount_bits=64", "cluster_size=4k", "extended_l2=on"})
  void threadsThatShareClustersNeverSeeEachOthersData(String options) throws Exception {
    Set<Shape.Trait> traits = Set.of(Shape.Trait.SHORTER_RAW_BASE, Shape.Trait.SNAPSHOTS);
    Path path = new Shape(options, DISK_BYTES, traits).make(directory, new Random(1));
    byte[] model = QemuImg.content(path);
    SimulatedImage simulated = new SimulatedImage(path, 0, 1);

    try (Image image = simulated.open(new Faults(), 4096);
        ExecutorService threads = Executors.newCachedThreadPool()) {
      image.cacheTablesIn(new ForgetfulFlash(0.05));
      List<Callable<Void>> work = new ArrayList<>();
      for (int i = 0; i < THREADS; i++) {
        int thread = i;
        work.add(() -> useStripes(image, model, thread));
      }
      for (Future<Void> result : threads.invokeAll(work)) {
        result.get();
      }
    }

    QemuImg.assertClean(simulated.save());
    QemuImg.assertContent(path, Arrays.copyOf(model, DISK_BYTES + 3 * 65536));
  }

  @Test
  void aStalledFillHoldsUpNoOtherClusterAndNoFlush() throws Exception {
    Shape shape = new Shape("cluster_size=64k", DISK_BYTES, Set.of(Shape.Trait.SHORTER_RAW_BASE));
    SimulatedImage simulated = new SimulatedImage(shape.make(directory, new Random(1)), 0, 1);
    StalledDevice base = new StalledDevice();
    try (Image image = simulated.open();
        ExecutorService threads = Executors.newCachedThreadPool()) {
      long unallocated = Math.max(0, image.heldRun(0, DISK_BYTES));
      image.fillFrom(base);
      Future<?> stalled =
          threads.submit(
              () -> {
                image.write(unallocated, filled(512, 1));
                return null;
              });
      base.entered.get();

      image.write(unallocated + 65536, filled(65536, 2));
      image.read(unallocated + 65536, filled(65536, 0));
      image.flush();
      QemuImg.assertAtWorstLeaky(simulated.save());
      assertThat(stalled).isNotDone();

      base.resumed.complete(null);
      stalled.get();
    }
    QemuImg.assertClean(simulated.save());
  }

  private static Void useStripes(Image image, byte[] model, int thread) throws IOException {
    Random random = new Random(thread);
    for (int step = 0; step < 3000; step++) {
      int offset = (random.nextInt(DISK_BYTES / STRIPE / THREADS) * THREADS + thread) * STRIPE;
      assertThat(DiskModel.read(image, offset, STRIPE))
          .isEqualTo(Arrays.copyOfRange(model, offset, offset + STRIPE));
      byte value = random.nextInt(3) == 0 ? 0 : (byte) random.nextInt();
      Arrays.fill(model, offset, offset + STRIPE, value);
      if (value == 0) {
        image.writeZeroes(offset, STRIPE, true);
      } else {
        image.write(offset, filled(STRIPE, value));
      }
      if (random.nextInt(20) == 0) {
        image.flush();
      }
      if (thread == 0 && step % 1000 == 100) {
        image.grow(image.size() + 65536);
      }
    }
    return null;
  }

  private static final class StalledDevice implements BlockDevice {
    final CompletableFuture<Void> entered = new CompletableFuture<>();
    final CompletableFuture<Void> resumed = new CompletableFuture<>();

    @Override
    public long size() {
      return DISK_BYTES;
    }

    @Override
    public void read(long offset, MemorySegment target) {
      entered.complete(null);
      resumed.join();
    }

    @Override
    public void write(long offset, MemorySegment source) {
      throw new AssertionError("a backing layer was written");
    }

    @Override
    public void flush() {}

    @Override
    public void close() {}
  }
}
