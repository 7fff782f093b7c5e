package io.flashfleet.cache;

import static io.flashfleet.cache.WriteMode.WRITE_AROUND;
import static io.flashfleet.cache.WriteMode.WRITE_BACK;
import static io.flashfleet.cache.WriteMode.WRITE_THROUGH;
import static io.flashfleet.cache.index.BlockKey.BLOCK_BYTES;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.flashfleet.storage.StorageException;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import java.util.Random;
import java.util.concurrent.FutureTask;
import java.util.concurrent.atomic.AtomicInteger;
import net.jqwik.api.Arbitraries;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.EnumSource;

/** Each test rules out a way in which another block cache has lost or corrupted data. */
class KnownFailuresTest {
  @ParameterizedTest
  @EnumSource
  void flushedWritesSurviveAPowerCut(WriteMode mode) throws IOException {
    Rig rig = new Rig(mode);
    for (int round = 1; round <= 20; round++) {
      rig.write(3, round);
      rig.disk.flush();
      rig.write(4, round);
      rig.cutPowerAndRestart();

      assertThat(rig.read(3)).isEqualTo(round);
    }
  }

  @Test
  void aNeighboursFlushDoesNotMapABlockBeforeItsData() throws Exception {
    Rig rig = new Rig(WRITE_BACK);
    rig.write(0, 1);
    Tap.Stall stall = new Tap.Stall();
    rig.flash.beforeWrite = stall;
    Rig.begin(() -> rig.write(0, 2));
    stall.awaitReached();

    rig.write(1, 3);
    rig.disk.flush();
    rig.cutPowerAndRestart();
    stall.release();

    assertThat(List.of(rig.read(0), rig.read(1))).containsExactly(1, 3);
  }

  @Test
  void aMissDoesNotCacheWhatABypassingWriteHasReplaced() throws Exception {
    Rig rig = new Rig(WRITE_AROUND);
    Tap.Stall stall = new Tap.Stall();
    rig.image.afterRead = stall;
    FutureTask<Void> miss = Rig.begin(() -> rig.read(0));
    stall.awaitReached();

    FutureTask<Void> write = Rig.begin(() -> rig.write(0, 7));
    stall.release();
    miss.get();
    write.get();

    assertThat(rig.read(0)).isEqualTo(7);
  }

  @Test
  void aBadCleanCopyDoesNotCondemnTheWriteThatReplacesIt() throws Exception {
    Rig rig = new Rig(WRITE_BACK);
    rig.write(0, 1);
    rig.disk.drain(remaining -> {});
    rig.rot(1);
    Tap.Stall stall = new Tap.Stall();
    rig.flash.beforeWrite = stall;
    FutureTask<Void> write = Rig.begin(() -> rig.write(0, 2));
    stall.awaitReached();

    FutureTask<Void> read = Rig.begin(() -> assertThat(rig.read(0)).isEqualTo(2));
    stall.release();
    write.get();
    read.get();

    assertThat(rig.disk.stats().checksumErrors()).isOne();
  }

  @Test
  void theCleanerDoesNotOverwriteANewerDirectWrite() throws Exception {
    Rig rig = new Rig(WRITE_BACK);
    rig.write(0, 1);
    Tap.Stall stall = new Tap.Stall();
    rig.image.beforeWrite = stall;
    FutureTask<Void> drain = Rig.begin(() -> rig.disk.drain(remaining -> {}));
    stall.awaitReached();

    FutureTask<Void> write = Rig.begin(() -> rig.write(0, 2));
    stall.release();
    drain.get();
    write.get();

    assertThat(List.of(rig.read(0), rig.inImage(0))).containsExactly(2, 2);
  }

  @Test
  void aBlockWrittenWhileItIsCleanedStaysDirty() throws Exception {
    Rig rig = new Rig(Rig.options(WRITE_BACK).withCleaning(Cleaning.EAGER));
    rig.write(0, 1);
    rig.image.beforeFlush =
        () -> {
          rig.image.beforeFlush = Tap.NOTHING;
          rig.write(0, 2);
        };

    rig.work();

    assertThat(rig.inImage(0)).isEqualTo(2);
  }

  @Test
  void aDrainEndsThoughTheGuestKeepsWriting() throws IOException {
    Rig rig = new Rig(WRITE_BACK);
    AtomicInteger rounds = new AtomicInteger();
    rig.write(0, 1);
    rig.image.beforeFlush =
        () -> {
          if (rounds.incrementAndGet() < 100) {
            rig.write(rounds.get(), 9);
          }
        };

    rig.disk.drain(remaining -> {});

    assertThat(rig.disk.stats().dirtyBytes()).isZero();
    assertThat(rounds.get()).isLessThan(5);
  }

  @Test
  void aWriteThroughDiskIsNeverDirtyAfterACrash() throws IOException {
    Rig rig = new Rig(WRITE_THROUGH);
    for (int block = 0; block < 100; block++) {
      rig.write(block, 1);
    }

    rig.cutPowerAndRestart();

    assertThat(rig.disk.stats().dirtyBytes()).isZero();
  }

  @Test
  void aBusyGuestsDirtyDataIsCleanedBeforeItGrowsOld() throws IOException {
    Rig rig = new Rig(Rig.options(WRITE_BACK).withCleaning(Cleaning.IDLE));
    rig.write(0, 1);
    for (int second = 0; second < 31; second++) {
      assertThat(rig.inImage(0)).as("the cleaner yields at first").isEqualTo(second < 30 ? 0 : 1);
      rig.write(1 + second, 2);
      rig.idle(1);
    }
  }

  @Test
  void underSteadyLoadNoWriteWaitsForTheImage() throws IOException {
    Rig rig = new Rig(Rig.options(WRITE_BACK).withCleaning(Cleaning.IDLE));
    Random random = new Random(1);
    for (int i = 0; i < 2000; i++) {
      int before = rig.image.writes.get();
      rig.write(random.nextInt(Rig.DISK_BLOCKS), 1);
      assertThat(rig.image.writes.get()).isEqualTo(before);
      rig.work();
      assertThat(rig.disk.stats().dirtyBytes())
          .isLessThan(rig.cache.stats().capacityBytes() / 2 + 1);
    }
  }

  @Test
  void writeThroughCarriesOnWithoutFlashOnceThatIsNoted() throws IOException {
    Rig rig = new Rig(WRITE_THROUGH);
    List<Integer> imageWhenNoted = new ArrayList<>();
    rig.write(0, 1);
    rig.idle(3);
    rig.cache.onFailure(() -> imageWhenNoted.add((int) rig.imageMedium.content()[0]));
    rig.flash.failAll(new IOException("gone"));

    rig.write(0, 2);

    assertThat(imageWhenNoted).containsExactly(1);
    assertThat(rig.read(0)).isEqualTo(2);
    rig.disk.drain(remaining -> {});
    rig.disk.close();
    rig.cache.forget("vm", false);
  }

  @Test
  void writeBackStopsWithoutFlashUntilItsDirtyDataIsDiscarded() throws IOException {
    Rig rig = new Rig(WRITE_BACK);
    rig.write(0, 1);
    rig.flash.failAll(new IOException("gone"));

    assertThatThrownBy(() -> rig.write(1, 2)).hasMessageContaining("--discard-dirty");
    assertThatThrownBy(() -> rig.read(0)).hasMessageContaining("--discard-dirty");
    assertThatThrownBy(() -> rig.disk.drain(remaining -> {})).hasMessageContaining("gone");
    rig.disk.discardDirty();

    rig.write(1, 2);
    assertThat(List.of(rig.read(0), rig.inImage(1))).containsExactly(0, 2);
  }

  @Test
  void aVanishedBackendFailsMissesAndLosesNothing() throws IOException {
    Rig rig = new Rig(Rig.options(WRITE_BACK).withCleaning(Cleaning.EAGER));
    rig.write(0, 1);
    rig.image.failAll(new IOException("unreachable"));
    rig.idle(5);

    assertThatThrownBy(() -> rig.read(1)).hasMessage("unreachable");
    assertThatThrownBy(() -> rig.disk.drain(remaining -> {})).hasMessage("unreachable");
    rig.write(2, 3);
    rig.disk.flush();
    assertThat(rig.read(0)).isEqualTo(1);

    rig.image.setAll(Tap.NOTHING);
    rig.idle(2);
    assertThat(List.of(rig.read(1), rig.inImage(0), rig.inImage(2))).containsExactly(0, 1, 3);
  }

  @Test
  void aFailedBackgroundFlushReachesTheGuest() throws IOException {
    Rig rig = new Rig(WRITE_THROUGH);
    rig.write(0, 1);
    rig.image.failAll(new IOException("lost pages"));
    rig.idle(2);
    rig.image.setAll(Tap.NOTHING);

    assertThatThrownBy(rig.disk::flush).hasMessageContaining("recent writes");
    rig.disk.flush();
  }

  @Test
  void writesTrimsDrainsAndCrashesWorkInEveryOrder() {
    List<String> steps = List.of("write", "trim", "rewrite", "drain", "crash");
    Arbitraries.shuffle(steps).allValues().orElseThrow().forEach(KnownFailuresTest::runInOrder);
  }

  @Test
  void aTrimThatTheImageIgnoresZeroesOnlyWhatLiesUnderDirtyBlocks() throws IOException {
    Rig rig = new Rig(WRITE_BACK);
    Rig.write(rig.image, 0, 16 * BLOCK_BYTES, 9);
    rig.image.ignoresTrims = true;
    List<Integer> dirty = List.of(3, 4, 11);
    for (int block : dirty) {
      rig.write(block, 1);
    }
    rig.disk.flush();

    rig.disk.trim(0, 16 * BLOCK_BYTES);

    for (int block = 0; block < 16; block++) {
      assertThat(rig.read(block)).as("block %d", block).isEqualTo(dirty.contains(block) ? 0 : 9);
    }
  }

  @Test
  void fullFlashAndAFullBackendReportNoSpaceAndLoseNothing() throws IOException {
    Rig rig = new Rig(WRITE_BACK);
    rig.image.beforeWrite =
        () -> {
          throw new StorageException(StorageException.Kind.NO_SPACE, "full");
        };
    AtomicInteger written = new AtomicInteger();

    assertThatThrownBy(
            () -> {
              for (; written.get() < Rig.DISK_BLOCKS; written.incrementAndGet()) {
                rig.write(written.get(), 5);
                rig.work();
              }
            })
        .isInstanceOfSatisfying(
            StorageException.class,
            e -> assertThat(e.kind()).isEqualTo(StorageException.Kind.NO_SPACE));

    assertThat(written.get()).isGreaterThan(100);
    rig.image.beforeWrite = Tap.NOTHING;
    rig.write(written.get(), 5);
    rig.disk.drain(remaining -> {});
    for (int block = 0; block <= written.get(); block++) {
      assertThat(rig.inImage(block)).isEqualTo(5);
    }
  }

  private static void runInOrder(List<String> steps) {
    try {
      Rig rig = new Rig(WRITE_BACK);
      Rig.write(rig.image, 0, BLOCK_BYTES, 9);
      List<Integer> allowed = List.of(9);
      for (String step : steps) {
        switch (step) {
          case "write", "rewrite" -> {
            rig.write(0, step.length());
            allowed = List.of(step.length());
          }
          case "trim" -> {
            rig.disk.trim(0, BLOCK_BYTES);
            allowed = List.of(0, allowed.getFirst());
          }
          case "drain" -> rig.disk.drain(remaining -> {});
          default -> {
            rig.disk.flush();
            rig.image.flush();
            rig.cutPowerAndRestart();
          }
        }
        assertThat(rig.read(0)).as("%s in %s", step, steps).isIn(allowed);
        allowed = List.of(rig.read(0));
      }
      rig.disk.drain(remaining -> {});
      assertThat(rig.inImage(0)).as("%s", steps).isIn(allowed);
    } catch (IOException e) {
      throw new AssertionError(steps.toString(), e);
    }
  }
}
