package io.flashfleet.cache;

import static io.flashfleet.storage.BlockDevice.SECTOR_BYTES;

import io.flashfleet.cache.policy.PolicyOptions;
import io.flashfleet.cache.policy.Staging;
import io.flashfleet.cache.work.Fanout;
import io.flashfleet.cache.work.Scheduler;
import io.flashfleet.storage.sim.Faults;
import io.flashfleet.storage.sim.SimulatedMedium;
import java.io.IOException;
import java.security.SecureRandom;
import java.util.ArrayList;
import java.util.List;
import java.util.Random;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.concurrent.atomic.AtomicLong;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

/**
 * Guests that share blocks race with each other, with background work, drains and mode changes,
 * until the process dies. Every device call yields, to vary the order.
 *
 * <p>The disk is dealt out in rows of one stripe for each guest, and all guests work in the same
 * row. With narrow stripes, they keep meeting inside blocks that flash does not have.
 */
class ConcurrentCrashTest {
  private static final int GUESTS = 5;
  private static final int SECTORS = GUESTS * 150;
  private static final int ACTS_PER_ROW = 2 * GUESTS;

  private final Random random = new Random(7);
  private final SimulatedMedium flash = new SimulatedMedium(320 << 10, 1);
  private final SimulatedMedium image = new SimulatedMedium(SECTORS * SECTOR_BYTES, 2);
  private final Oracle oracle = new Oracle(0, SECTORS);
  private final AtomicLong nowNs = new AtomicLong();
  private final AtomicInteger acts = new AtomicInteger();
  private final Fanout fanout = new Fanout(4);

  @ParameterizedTest
  @CsvSource({"75, 1", "5, 30"})
  void promisesHoldWhateverTheInterleaving(int stripeSectors, int rows) throws Exception {
    try (fanout;
        ExecutorService threads = Executors.newCachedThreadPool()) {
      for (int life = Integer.getInteger("lives", 150); life > 0; life--) {
        live(threads, stripeSectors, rows);
        if (random.nextBoolean()) {
          flash.cutPower();
          image.cutPower();
          oracle.cutPower();
        }
      }
    }
  }

  private void live(ExecutorService threads, int stripeSectors, int rows) throws Exception {
    Faults process = new Faults();
    FlashCache cache =
        FlashCache.simulate(
            yielding(flash, process), nowNs::get, new SecureRandom(), new Scheduler(fanout));
    Staging staging = random.nextBoolean() ? Staging.HYBRID : Staging.ADDRESS;
    cache.setPolicy(PolicyOptions.DEFAULTS.withStaging(staging, 64 << 10));
    CachedDisk disk = cache.attach("vm", "", yielding(image, process), randomOptions());
    new RandomGuest(oracle, random, 0, SECTORS).readAll(disk);
    process.killAtCall(1 + random.nextInt(2000));
    List<Tap.Hook> actors = new ArrayList<>();
    for (int i = 0; i < GUESTS; i++) {
      Random own = new Random(random.nextLong());
      List<RandomGuest> stripes = new ArrayList<>();
      for (int row = 0; row < rows; row++) {
        stripes.add(
            new RandomGuest(oracle, own, (row * GUESTS + i) * stripeSectors, stripeSectors));
      }
      actors.add(() -> stripes.get(acts.getAndIncrement() / ACTS_PER_ROW % rows).act(disk));
    }
    actors.add(
        () -> {
          nowNs.addAndGet(300_000_000);
          cache.step();
        });
    actors.add(() -> operate(disk));
    List<Future<?>> running = new ArrayList<>();
    for (Tap.Hook actor : actors) {
      running.add(threads.submit(() -> repeat(actor, process)));
    }
    for (Future<?> actor : running) {
      actor.get(60, TimeUnit.SECONDS);
    }
  }

  private void operate(CachedDisk disk) throws IOException {
    switch (random.nextInt(200)) {
      case 0 -> disk.drain(remaining -> {});
      case 1, 2 -> disk.setOptions(randomOptions());
      default -> {}
    }
  }

  private static Void repeat(Tap.Hook actor, Faults process) throws IOException {
    try {
      while (!process.isDead()) {
        actor.run();
        Thread.yield();
      }
    } catch (IOException e) {
      if (!process.isDead()) {
        throw e;
      }
    } finally {
      process.kill();
    }
    return null;
  }

  private DiskOptions randomOptions() {
    WriteMode mode =
        random.nextBoolean() ? WriteMode.WRITE_BACK : WriteMode.values()[random.nextInt(4)];
    return Rig.options(mode)
        .withCleaning(Cleaning.values()[random.nextInt(3)])
        .withAdmitAfter(random.nextInt(2));
  }

  private static Tap yielding(SimulatedMedium medium, Faults process) {
    Tap tap = new Tap(medium.open(process));
    tap.setAll(Thread::yield);
    return tap;
  }
}
