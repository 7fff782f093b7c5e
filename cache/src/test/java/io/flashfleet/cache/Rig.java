package io.flashfleet.cache;

import static io.flashfleet.cache.index.BlockKey.BLOCK_BYTES;
import static org.awaitility.Awaitility.await;

import io.flashfleet.cache.policy.PolicyOptions;
import io.flashfleet.cache.work.Fanout;
import io.flashfleet.cache.work.Scheduler;
import io.flashfleet.storage.BlockDevice;
import io.flashfleet.storage.sim.Faults;
import io.flashfleet.storage.sim.SimulatedMedium;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.security.SecureRandom;
import java.time.Duration;
import java.util.Arrays;
import java.util.concurrent.FutureTask;

/** One disk on a simulated host, whose blocks a test fills with one byte value each. */
final class Rig {
  static final int DISK_BLOCKS = 512;

  final SimulatedMedium flashMedium = new SimulatedMedium(1 << 20, 1);
  final SimulatedMedium imageMedium = new SimulatedMedium(DISK_BLOCKS * BLOCK_BYTES, 2);
  Tap flash;
  Tap image;
  FlashCache cache;
  CachedDisk disk;
  volatile long nowNs;

  /** From the next start on; without stamps the image is like a block device. */
  boolean hasStamps = true;

  /** From the next start on. */
  PolicyOptions policy = PolicyOptions.DEFAULTS;

  private final DiskOptions options;
  private final Fanout fanout;
  private Faults process;

  Rig(WriteMode mode) throws IOException {
    this(options(mode));
  }

  Rig(DiskOptions options) throws IOException {
    this(options, new Fanout(0));
  }

  Rig(DiskOptions options, Fanout fanout) throws IOException {
    this.options = options;
    this.fanout = fanout;
    start();
  }

  static DiskOptions options(WriteMode mode) {
    return DiskOptions.DEFAULTS
        .withMode(mode)
        .withCleaning(Cleaning.OFF)
        .withAdmitAfter(0)
        .withSequentialCutoffBytes(0);
  }

  void start() throws IOException {
    process = new Faults();
    flash = new Tap(flashMedium.open(process));
    image = new Tap(imageMedium.open(process));
    image.hasStamp = hasStamps;
    cache = FlashCache.simulate(flash, () -> nowNs, new SecureRandom(), new Scheduler(fanout));
    cache.setPolicy(policy);
    disk = cache.attach("vm", "", image, options);
  }

  void kill() {
    process.kill();
  }

  void cutPowerAndRestart() throws IOException {
    kill();
    flashMedium.cutPower();
    imageMedium.cutPower();
    start();
  }

  /** Lets time pass, with all the background work that falls due. */
  void idle(int seconds) {
    for (int i = 0; i < seconds; i++) {
      nowNs += 1_000_000_000;
      work();
    }
  }

  void work() {
    for (int steps = 0; cache.step(); steps++) {
      if (steps > 1000) {
        throw new AssertionError("background work does not end");
      }
    }
  }

  void write(long block, int value) throws IOException {
    write(disk, block * BLOCK_BYTES, BLOCK_BYTES, value);
  }

  int read(long block) throws IOException {
    return read(disk, block * BLOCK_BYTES, BLOCK_BYTES);
  }

  int inImage(long block) throws IOException {
    return read(imageMedium.open(), block * BLOCK_BYTES, BLOCK_BYTES);
  }

  /** Flips a bit of the slot that holds a block of that value. */
  void rot(int value) {
    byte[] content = flashMedium.content();
    byte[] block = filled(BLOCK_BYTES, value);
    for (int at = 0; at < content.length; at += BLOCK_BYTES) {
      if (Arrays.equals(content, at, at + BLOCK_BYTES, block, 0, BLOCK_BYTES)) {
        flashMedium.corrupt(at + 100);
        return;
      }
    }
    throw new AssertionError("no slot holds " + value);
  }

  static void write(BlockDevice device, long offset, int length, int value) throws IOException {
    device.write(offset, MemorySegment.ofArray(filled(length, value)));
  }

  /** Returns the one value that fills a range. */
  static int read(BlockDevice device, long offset, int length) throws IOException {
    byte[] bytes = new byte[length];
    device.read(offset, MemorySegment.ofArray(bytes));
    if (!Arrays.equals(bytes, filled(length, bytes[0]))) {
      throw new AssertionError("mixed content at " + offset);
    }
    return bytes[0] & 0xff;
  }

  static byte[] filled(int length, int value) {
    byte[] bytes = new byte[length];
    Arrays.fill(bytes, (byte) value);
    return bytes;
  }

  /** Starts a call on its own thread, and returns once it has ended or is waiting. */
  static FutureTask<Void> begin(Tap.Hook call) {
    FutureTask<Void> task =
        new FutureTask<>(
            () -> {
              call.run();
              return null;
            });
    Thread thread = Thread.ofPlatform().daemon().start(task);
    await()
        .pollInterval(Duration.ofMillis(1))
        .until(() -> thread.getState() != Thread.State.RUNNABLE);
    return task;
  }
}
