package io.flashfleet.migration;

import static io.flashfleet.migration.RealHost.STAYS_DIRTY;
import static org.assertj.core.api.Assertions.assertThat;

import io.flashfleet.cache.Cleaning;
import io.flashfleet.cache.WriteMode;
import java.io.IOException;
import java.nio.file.Files;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.Random;
import java.util.concurrent.FutureTask;
import java.util.concurrent.Semaphore;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.locks.ReentrantReadWriteLock;
import org.junit.jupiter.api.Test;

/** A guest of several threads moves among three hosts, faster than its cache can follow. */
class BusyMovesTest extends RealHosts {
  private static final int MOVES = Integer.getInteger("flashfleet.moves", 20);
  private static final int THREADS = 4;
  private static final int REGION_BYTES = (1 << 20) + 512;

  private final byte[] expected = new byte[IMAGE_BYTES];
  private final ReentrantReadWriteLock pause = new ReentrantReadWriteLock(true);
  private final Semaphore served = new Semaphore(0);
  private final List<FutureTask<Void>> guest = new ArrayList<>();
  private volatile RealHost current;
  private volatile boolean stopped;

  @Test
  void everyReadReturnsTheLatestWrite() throws Exception {
    try (RealHost c = new RealHost(directory, "c", registry).start()) {
      List<RealHost> hosts = List.of(a, b.start(), c);
      a.attach(DISK, image, STAYS_DIRTY);
      a.used.add(DISK);
      current = a;
      for (int i = 0; i < THREADS; i++) {
        int region = i;
        guest.add(new FutureTask<>(() -> work(region), null));
        Thread.ofPlatform().daemon().start(guest.getLast());
      }
      Random random = new Random(Long.getLong("flashfleet.seed", 1));
      try {
        for (int i = 0; i < MOVES; i++) {
          migrate(hosts.get((hosts.indexOf(current) + 1 + random.nextInt(2)) % 3), random);
          meddle(random);
        }
      } finally {
        stopped = true;
        for (FutureTask<Void> thread : guest) {
          thread.get();
        }
      }
      current.host.drain(DISK, _ -> {});
      assertThat(Arrays.mismatch(Files.readAllBytes(image), expected)).isEqualTo(-1);
      for (RealHost host : hosts) {
        eventually().until(() -> host.host.list().size() == (host == current ? 1 : 0));
      }
    }
  }

  private void migrate(RealHost to, Random random) throws Exception {
    RealHost from = current;
    Strategy strategy = Strategy.values()[random.nextInt(Strategy.values().length)];
    to.host.expect(DISK, new MoveOptions(strategy, null));
    to.used.add(DISK);
    letGuestRun(random);
    boolean isCancelled = random.nextInt(5) == 0;
    if (!isCancelled) {
      pause.writeLock().lock();
      current = to;
      pause.writeLock().unlock();
      letGuestRun(random);
    }
    RealHost left = isCancelled ? to : from;
    left.used.remove(DISK);
    left.host.release(DISK);
  }

  private void meddle(Random random) throws IOException {
    WriteMode mode = random.nextInt(3) == 0 ? WriteMode.WRITE_THROUGH : WriteMode.WRITE_BACK;
    Cleaning cleaning = random.nextBoolean() ? Cleaning.OFF : Cleaning.EAGER;
    switch (random.nextInt(6)) {
      case 0 -> current.host.drain(DISK, _ -> {});
      case 1, 2 -> current.host.setOptions(DISK, now -> now.withMode(mode).withCleaning(cleaning));
      default -> {}
    }
  }

  private void letGuestRun(Random random) throws InterruptedException {
    served.drainPermits();
    assertThat(served.tryAcquire(random.nextInt(100), 60, TimeUnit.SECONDS)).isTrue();
  }

  /** Neighbouring regions share a block, so that threads meet in it. */
  private void work(int region) {
    Random random = new Random(region);
    while (!stopped) {
      int length = 512 * random.nextInt(1, 64);
      int offset = region * REGION_BYTES + 512 * random.nextInt((REGION_BYTES - length) / 512 + 1);
      pause.readLock().lock();
      try {
        if (random.nextInt(3) == 0) {
          byte[] data = RealHost.filled(length, random.nextInt());
          current.write(DISK, offset, data);
          System.arraycopy(data, 0, expected, offset, length);
        } else {
          assertThat(current.read(DISK, offset, length))
              .isEqualTo(Arrays.copyOfRange(expected, offset, offset + length));
        }
      } catch (IOException e) {
        throw new AssertionError(e);
      } finally {
        pause.readLock().unlock();
      }
      served.release();
    }
  }
}
