package io.flashfleet.cache;

import static io.flashfleet.cache.index.BlockKey.BLOCK_BYTES;
import static org.assertj.core.api.Assertions.assertThat;

import io.flashfleet.cache.work.Fanout;
import io.flashfleet.cache.work.Scheduler;
import io.flashfleet.storage.Image;
import io.flashfleet.storage.sim.Faults;
import io.flashfleet.storage.sim.SimulatedMedium;
import java.io.IOException;
import java.security.SecureRandom;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.Future;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;

/** What goes on while a checkpoint, or another disk's image, stands still. */
class IsolationTest {
  private static final DiskOptions WRITE_BACK = Rig.options(WriteMode.WRITE_BACK);
  private static final Duration PATIENCE = Duration.ofSeconds(20);

  private final SimulatedMedium medium = new SimulatedMedium(16 << 20, 1);
  private final Faults process = new Faults();
  private final Tap flash = new Tap(medium.open(process));
  private final Fanout fanout = new Fanout(2);
  private FlashCache cache;

  @BeforeEach
  void start() throws IOException {
    cache = FlashCache.simulate(flash, () -> 0, new SecureRandom(), new Scheduler(fanout));
  }

  @AfterEach
  void stop() {
    fanout.close();
  }

  @Test
  void aCheckpointHoldsUpNoRequestAndNoChangeOfTheLayers() throws IOException {
    CachedDisk leaving = cache.attach("leaving", "", image(), WRITE_BACK);
    halfFillTheLog(leaving);
    Tap.Stall stall = new Tap.Stall();
    flash.beforeWrite = stall;
    Future<Void> checkpoint = Rig.begin(cache::step);
    stall.awaitReached();

    Future<Void> guests =
        Rig.begin(
            () -> {
              useEveryWay(leaving);
              leaving.close();
              cache.forget("leaving", true);
              useEveryWay(cache.attach("arriving", "", image(), WRITE_BACK));
            });

    assertThat(guests).succeedsWithin(PATIENCE);
    stall.release();
    assertThat(checkpoint).succeedsWithin(PATIENCE);
    process.kill();
    medium.cutPower();
    try (FlashCache again = FlashCache.simulate(medium.open(), () -> 0)) {
      assertThat(again.layers()).extracting(LayerSummary::name).containsExactly("arriving");
      assertThat(Rig.read(again.attach("arriving", "", image(), WRITE_BACK), 0, BLOCK_BYTES))
          .isEqualTo(2);
    }
  }

  @Test
  void aHungImageHoldsUpNoOtherDiskAndNoCheckpoint() throws IOException {
    Tap image = new Tap(image());
    CachedDisk hung = cache.attach("hung", "", image, WRITE_BACK);
    Rig.write(hung, 0, BLOCK_BYTES, 1);
    hung.writeZeroes(8 * BLOCK_BYTES, BLOCK_BYTES, false);
    List<Tap.Stall> stalls = List.of(new Tap.Stall(), new Tap.Stall(), new Tap.Stall());
    image.afterRead = stalls.get(0);
    image.beforeWrite = stalls.get(1);
    image.beforeFlush = stalls.get(2);
    List<Future<Void>> stuck =
        List.of(
            Rig.begin(() -> Rig.read(hung, 4 * BLOCK_BYTES, BLOCK_BYTES)),
            Rig.begin(() -> hung.drain(_ -> {})),
            Rig.begin(hung::flush));
    stalls.forEach(Tap.Stall::awaitReached);

    Future<Void> others =
        Rig.begin(
            () -> {
              assertThat(Rig.read(hung, 0, BLOCK_BYTES)).isOne();
              try (CachedDisk other = cache.attach("other", "", image(), WRITE_BACK)) {
                halfFillTheLog(other);
                assertThat(cache.step()).isTrue();
                useEveryWay(other);
              }
              cache.forget("other", true);
            });

    assertThat(others).succeedsWithin(PATIENCE);
    assertThat(stuck).noneMatch(Future::isDone);
    stalls.forEach(Tap.Stall::release);
    stuck.forEach(call -> assertThat(call).succeedsWithin(PATIENCE));
  }

  /** Each flush ends one of the log's 128 pages. */
  private static void halfFillTheLog(CachedDisk disk) throws IOException {
    for (int i = 0; i < 64; i++) {
      Rig.write(disk, 0, BLOCK_BYTES, 1);
      disk.flush();
    }
  }

  private static void useEveryWay(CachedDisk disk) throws IOException {
    Rig.read(disk, 0, BLOCK_BYTES);
    Rig.read(disk, BLOCK_BYTES, BLOCK_BYTES);
    Rig.write(disk, BLOCK_BYTES, BLOCK_BYTES, 1);
    disk.drain(_ -> {});
    disk.trim(BLOCK_BYTES, BLOCK_BYTES);
    Rig.write(disk, 0, BLOCK_BYTES, 2);
    disk.flush();
  }

  private static Image image() {
    return new SimulatedMedium(1 << 20, 2).open();
  }
}
