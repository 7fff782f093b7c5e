package io.flashfleet.cache;

import static io.flashfleet.storage.BlockDevice.SECTOR_BYTES;

import io.flashfleet.cache.work.Fanout;
import io.flashfleet.storage.sim.Faults;
import io.flashfleet.storage.sim.SimulatedMedium;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import java.util.Random;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicLong;
import org.junit.jupiter.api.Test;

/**
 * Guests that share blocks race with each other, with background work, drains and mode changes,
 * until the process dies. Every device call yields, to vary the order.
 */
class ConcurrentCrashTest {
  private static final int GUESTS = 5;
  private static final int SECTORS_EACH = 75;

  private final Random random = new Random(7);
  private final SimulatedMedium flash = new SimulatedMedium(320 << 10, 1);
  private final SimulatedMedium image =
      new SimulatedMedium(GUESTS * SECTORS_EACH * SECTOR_BYTES, 2);
  private final Oracle oracle = new Oracle(0, GUESTS * SECTORS_EACH);
  private final AtomicLong nowNs = new AtomicLong();
  private final Fanout fanout = new Fanout(4);

  @Test
  void promisesHoldWhateverTheInterleaving() throws Exception {
    try (fanout;
        ExecutorService threads = Executors.newCachedThreadPool()) {
      for (int life = Integer.getInteger("lives", 150); life > 0; life--) {
        live(threads);
        if (random.nextBoolean()) {
          flash.cutPower();
          image.cutPower();
          oracle.cutPower();
        }
      }
    }
  }

  private void live(ExecutorService threads) throws Exception {
    Faults process = new Faults();
    FlashCache cache = FlashCache.simulate(yielding(flash, process), nowNs::get, fanout);
    CachedDisk disk = cache.attach("vm", "", yielding(image, process), randomOptions());
    new RandomGuest(oracle, random, 0, GUESTS * SECTORS_EACH).readAll(disk);
    process.killAtCall(1 + random.nextInt(2000));
    List<Tap.Hook> actors = new ArrayList<>();
    for (int i = 0; i < GUESTS; i++) {
      Random own = new Random(random.nextLong());
      RandomGuest guest = new RandomGuest(oracle, own, i * SECTORS_EACH, SECTORS_EACH);
      actors.add(() -> guest.act(disk));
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
    return Rig.options(mode).withCleaning(Cleaning.values()[random.nextInt(3)]);
  }

  private static Tap yielding(SimulatedMedium medium, Faults process) {
    Tap tap = new Tap(medium.open(process));
    tap.setAll(Thread::yield);
    return tap;
  }
}
