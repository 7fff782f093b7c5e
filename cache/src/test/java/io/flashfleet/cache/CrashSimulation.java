package io.flashfleet.cache;

import static io.flashfleet.storage.BlockDevice.SECTOR_BYTES;

import io.flashfleet.cache.journal.TinyExt4;
import io.flashfleet.cache.policy.PolicyOptions;
import io.flashfleet.cache.policy.Staging;
import io.flashfleet.cache.work.Chore;
import io.flashfleet.cache.work.SteppedScheduler;
import io.flashfleet.storage.BlockDevice;
import io.flashfleet.storage.sim.Faults;
import io.flashfleet.storage.sim.SimulatedMedium;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.nio.charset.StandardCharsets;
import java.security.MessageDigest;
import java.security.NoSuchAlgorithmException;
import java.util.ArrayList;
import java.util.HexFormat;
import java.util.List;
import java.util.Random;
import java.util.function.UnaryOperator;

/**
 * Runs the production cache under two disks, on devices that fail the Nth call and that drop,
 * reorder and tear unsynced writes. Each life of the process ends in a crash, often in the middle
 * of a call or of recovery itself, and every sector that is ever read is checked. The first disk
 * has a journal, on itself or on the second, so that blocks share slots.
 *
 * <p>The seed picks each step: a guest's requests, a transfer, a freeze, a drain, or a piece of
 * background work such as a round of the cleaner, a checkpoint or the storing of read misses. While
 * a step is reading or writing an image or a slot, the seed may also let in what an agent's other
 * threads could do at that moment without waiting: a guest's batch, or the storing of read misses.
 */
final class CrashSimulation {
  /** More than the flash holds, and not a whole number of blocks. */
  private static final int DISK_SECTORS = 54 * 8 + 3;

  private static final int FIRST_SECTOR = JournalingGuest.FIRST_DATA_BLOCK * 8;

  private final class Vm {
    final String name;
    final SimulatedMedium image;
    final Oracle oracle;
    final RandomGuest guest;
    final RandomTransfers transfers;
    final boolean hasStamp = random.nextBoolean();
    DiskOptions options = randomOptions();
    CachedDisk disk;
    boolean isLayerStale;

    /** Whether a step relies on the content staying as it is, so that no batch may cut in. */
    boolean isBusy;

    Vm(int number, byte[] format) throws IOException {
      name = "vm" + number;
      image = new SimulatedMedium(DISK_SECTORS * SECTOR_BYTES, random.nextLong());
      oracle = new Oracle(number, DISK_SECTORS);
      guest = new RandomGuest(oracle, random, FIRST_SECTOR, DISK_SECTORS - FIRST_SECTOR);
      transfers = new RandomTransfers(oracle, random, FIRST_SECTOR / 8, DISK_SECTORS / 8);
      BlockDevice blank = image.open();
      blank.write(0, MemorySegment.ofArray(format));
      blank.flush();
    }

    Tap openImage() {
      Tap tap = new Tap(image.open(process));
      tap.hasStamp = hasStamp;
      tap.afterRead = CrashSimulation.this::interleave;
      tap.beforeWrite = CrashSimulation.this::interleave;
      tap.afterWrite = CrashSimulation.this::interleave;
      return tap;
    }

    JournalingGuest.Target target() {
      return new JournalingGuest.Target(disk, oracle);
    }
  }

  private final Random random;
  private final SimulatedMedium flash;
  private final UnaryOperator<BlockDevice> flashWrapper;
  private final List<Vm> vms = new ArrayList<>();
  private final JournalingGuest journaling;
  private final Vm journal;
  private final MessageDigest digest = sha256();
  private long sharedBytes;
  private boolean mayInterleave;
  private Chore pendingStores;
  private boolean hasHadFault;
  private Faults process;
  private FlashCache cache;
  private long nowNs;

  CrashSimulation(long seed, UnaryOperator<BlockDevice> flashWrapper) throws IOException {
    this.flashWrapper = flashWrapper;
    random = new Random(seed);
    flash = new SimulatedMedium((256 + 64 * random.nextInt(6)) << 10, random.nextLong());
    boolean isExternal = random.nextBoolean();
    int blocks = JournalingGuest.JOURNAL_BLOCKS;
    vms.add(new Vm(0, isExternal ? TinyExt4.withJournalDevice() : TinyExt4.withJournal(blocks)));
    vms.add(new Vm(1, TinyExt4.journalDevice(TinyExt4.JOURNAL_BLOCK + blocks)));
    journal = vms.get(isExternal ? 1 : 0);
    journaling = new JournalingGuest(random);
  }

  /** How much has been stored in shared slots. */
  long sharedBytes() {
    return sharedBytes;
  }

  /** Covers the flash and the images after every life, and all that reads and failures gave. */
  String digest() {
    return HexFormat.of().formatHex(digest.digest());
  }

  void run(int crashes) throws IOException {
    for (int life = 0; life < crashes; life++) {
      live();
      process.kill();
      if (random.nextInt(3) > 0) {
        cutPower();
      }
      digestMedia();
    }
    process = new Faults();
    start();
    for (Vm vm : vms) {
      vm.guest.readAll(vm.disk);
      vm.disk.drain(remaining -> {});
    }
    for (Vm vm : vms) {
      vm.image.cutPower();
      vm.oracle.check(
          FIRST_SECTOR,
          MemorySegment.ofArray(vm.image.content()).asSlice(FIRST_SECTOR * SECTOR_BYTES));
    }
    digestMedia();
  }

  private void live() throws IOException {
    process = new Faults();
    process.killAtCall(1 + random.nextInt(random.nextInt(8) == 0 ? 40 : 900));
    boolean hasFault = false;
    try {
      start();
      for (Vm vm : vms) {
        if (random.nextBoolean()) {
          vm.guest.readAll(vm.disk);
        }
      }
      for (int steps = random.nextInt(400); steps > 0 && !process.isDead(); steps--) {
        if (random.nextInt(150) == 0) {
          process.failCall(1 + random.nextInt(10));
          hasFault = true;
          hasHadFault = true;
        }
        stepDespite(hasFault);
      }
      if (random.nextInt(4) == 0 && !hasFault) {
        cache.close();
      }
    } catch (IOException e) {
      if (!process.isDead()) {
        throw e;
      }
    }
  }

  private void start() throws IOException {
    Tap slots = new Tap(flash.open(process));
    slots.beforeSubmit = this::interleave;
    SteppedScheduler scheduler = new SteppedScheduler(random);
    pendingStores = scheduler.chore();
    cache = FlashCache.simulate(flashWrapper.apply(slots), () -> nowNs, random, scheduler);
    Staging staging = Staging.values()[random.nextInt(Staging.values().length)];
    cache.setPolicy(PolicyOptions.DEFAULTS.withStaging(staging, 256 << 10));
    for (Vm vm : vms) {
      if (vm.isLayerStale) {
        cache.forget(vm.name, true);
        vm.isLayerStale = false;
      }
      vm.guest.disconnect();
      vm.disk = cache.attach(vm.name, "", vm.openImage(), vm.options);
    }
    vms.getFirst().disk.useJournalDevice(() -> vms.getLast().disk);
    cache.onFailure(
        () -> vms.forEach(vm -> vm.isLayerStale = !process.isDead() && !vm.disk.needsFlash()));
  }

  private void stepDespite(boolean hasFault) throws IOException {
    mayInterleave = true;
    try {
      step(vms.get(random.nextInt(vms.size())));
    } catch (IOException e) {
      note(e.getMessage());
      // The report of a failed flush outlasts the process that heard of it.
      if (!hasFault && !(hasHadFault && e.getMessage().contains("recent writes"))) {
        throw e;
      }
    } finally {
      mayInterleave = false;
      vms.forEach(vm -> vm.isBusy = false);
    }
  }

  private void step(Vm vm) throws IOException {
    int choice = random.nextInt(100);
    if (choice < 15) {
      nowNs += random.nextInt(1500) * 1_000_000L;
      cache.step();
    } else if (choice < 18) {
      DiskOptions options = randomOptions();
      vm.disk.setOptions(options);
      vm.options = options;
    } else if (choice < 19) {
      vm.disk.drain(remaining -> {});
      vm.oracle.flushed(0, DISK_SECTORS);
    } else if (choice < 20) {
      vm.disk.freeze();
      vm.disk.thaw(vm.openImage());
    } else if (choice < 25) {
      vm.isBusy = true;
      vm.transfers.act(vm.disk);
    } else if (choice < 50) {
      vms.getFirst().isBusy = true;
      journal.isBusy = true;
      CachedDisk disk = vms.getFirst().disk;
      long before = disk.stats().journal().savedFlashBytes();
      journaling.act(vms.getFirst().target(), journal.target());
      sharedBytes += disk.stats().journal().savedFlashBytes() - before;
    } else {
      vm.isBusy = true;
      vm.guest.act(vm.disk);
    }
  }

  /** Is called where the cache holds no monitor that a batch or a pending store needs. */
  private void interleave() throws IOException {
    if (!mayInterleave || random.nextInt(4) > 0) {
      return;
    }
    mayInterleave = false;
    Vm vm = vms.get(random.nextInt(vms.size()));
    if (!vm.isBusy) {
      vm.guest.offerBatch(vm.disk);
    } else if (pendingStores.isDue().getAsBoolean()) {
      pendingStores.piece().run();
    }
    mayInterleave = true;
  }

  private void digestMedia() {
    digest.update(flash.content());
    for (Vm vm : vms) {
      digest.update(vm.image.content());
      note(vm.oracle.history() + " " + (vm.disk == null ? "" : vm.disk.stats()));
    }
  }

  private void note(String result) {
    digest.update(result.getBytes(StandardCharsets.UTF_8));
  }

  private static MessageDigest sha256() {
    try {
      return MessageDigest.getInstance("SHA-256");
    } catch (NoSuchAlgorithmException e) {
      throw new AssertionError(e);
    }
  }

  private void cutPower() {
    flash.cutPower();
    for (Vm vm : vms) {
      if (random.nextInt(4) > 0) {
        vm.image.cutPower();
      }
      vm.oracle.cutPower();
    }
  }

  private DiskOptions randomOptions() {
    WriteMode mode =
        random.nextInt(3) == 0 ? WriteMode.WRITE_BACK : WriteMode.values()[random.nextInt(4)];
    return DiskOptions.DEFAULTS
        .withShare(new ShareLimits(0, random.nextInt(8) == 0 ? 64 << 10 : 0, 100))
        .withMode(mode)
        .withJournal(random.nextInt(8) == 0 ? JournalMode.OFF : JournalMode.DEVICE)
        .withCleaning(Cleaning.values()[random.nextInt(3)])
        .withAdmitAfter(random.nextBoolean() ? 0 : random.nextInt(3) - 1)
        .withSequentialCutoffBytes(random.nextInt(4) == 0 ? 4096 : 0);
  }
}
