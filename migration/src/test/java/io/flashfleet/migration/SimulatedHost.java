package io.flashfleet.migration;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.flashfleet.cache.FlashCache;
import io.flashfleet.migration.host.AgentDisks;
import io.flashfleet.migration.host.HostedDisk;
import io.flashfleet.migration.offline.OfflineRecovery;
import io.flashfleet.migration.ownership.StateDirectory;
import io.flashfleet.migration.registry.AgentInfo;
import io.flashfleet.storage.BlockDevice;
import io.flashfleet.storage.sim.Faults;
import io.flashfleet.storage.sim.SimulatedMedium;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.UUID;
import java.util.function.BooleanSupplier;

/** One host of a {@link World}: the production DiskHost and cache, on simulated devices. */
final class SimulatedHost {
  /** Low enough that every transfer takes several batches. */
  private static final long RATE = 1 << 20;

  final String name;
  final SimulatedFiles files = new SimulatedFiles();
  private final World world;
  private final Set<String> used = new HashSet<>();
  private SimulatedMedium flash;
  private boolean isUp;
  private boolean powerIsCut;
  private boolean needsRestart;
  private boolean recoversFirst;

  /** Whether the host stays down when others are healed. */
  boolean isOff;

  /** Whether its disk has been taken over, whatever its state directory says. */
  boolean isSuperseded;

  /** Whether its flash takes writes and gives nothing back. */
  boolean flashReadsZeroes;

  boolean isTakingOver;
  Faults process;
  FlashCache cache;
  AgentDisks host;
  private MemoryExports exports;
  private Faults flashFaults;

  /** Flash that can fail while its process lives on. */
  private record FailingFlash(BlockDevice device, Faults faults, BooleanSupplier isBlank)
      implements BlockDevice {
    @Override
    public long size() {
      return device.size();
    }

    @Override
    public void read(long offset, MemorySegment target) throws IOException {
      faults.interrupts();
      device.read(offset, target);
      if (isBlank.getAsBoolean()) {
        target.fill((byte) 0);
      }
    }

    @Override
    public void write(long offset, MemorySegment source) throws IOException {
      faults.interrupts();
      device.write(offset, source);
    }

    @Override
    public void flush() throws IOException {
      faults.interrupts();
      device.flush();
    }

    @Override
    public void close() {}
  }

  SimulatedHost(World world, String name) {
    this.world = world;
    this.name = name;
  }

  /** Puts in blank flash, and starts the agent on it. */
  void installFlash(int bytes) throws IOException {
    flash = new SimulatedMedium(bytes, world.random.nextLong());
    if (process != null) {
      process.kill();
    }
    start();
  }

  private void start() throws IOException {
    Faults self = new Faults();
    process = self;
    isUp = true;
    flashFaults = new Faults();
    cache =
        FlashCache.simulate(
            new FailingFlash(flash.open(self), flashFaults, () -> flashReadsZeroes),
            world::nowNs,
            world.random.nextLong());
    exports = new MemoryExports(used);
    host =
        new AgentDisks(
            new HostSettings(name, name + ":1", Path.of(name), Strategy.WORKING_SET, RATE, 0),
            cache,
            files.open(self, world::protocolStep),
            world.storage.reachedBy(this, self, world::protocolStep),
            world.registry,
            (callee, _) -> world.network.peer(self, world.host(callee)),
            (callee, _) -> world.network.replica(self, world.host(callee)),
            exports,
            world,
            () -> new UUID(world.random.nextLong(), world.random.nextLong()));
    world.registry.announce(new AgentInfo(name, name + ":1", Map.of()));
    host.disks().all().forEach(disk -> disk.background.resume());
  }

  /** Kills the agent in one of its next calls to a device, and cuts the power if asked. */
  void crash(int afterCalls, boolean cutPower) {
    if (afterCalls == 0) {
      process.kill();
    } else {
      process.killAtCall(afterCalls);
    }
    powerIsCut |= cutPower;
    needsRestart = true;
  }

  /** Fails one of the next calls to a device. The operator restarts the agent later. */
  void hiccup(int afterCalls) {
    process.failCall(afterCalls);
    world.possibleLostFlushes++;
    needsRestart = true;
  }

  /** Fails the flash until the agent restarts. */
  void failFlash() {
    flashFaults.kill();
  }

  /** Restarts the agent if it has died or is about to. */
  void heal() throws IOException {
    if (!isOff && (needsRestart || process.isDead())) {
      stopForGood();
      if (recoversFirst) {
        recoversFirst = false;
        recover();
      }
      start();
    }
  }

  private void stopForGood() {
    process.kill();
    if (isUp && holdsTheDisk()) {
      world.crashes.noteDown(powerIsCut);
    }
    isUp = false;
    if (powerIsCut) {
      flash.cutPower();
      files.cutPower(world.random);
      world.storage.cutPowerOf(this);
      world.oracle.powerCut();
    }
    powerIsCut = false;
    needsRestart = false;
  }

  /** Whether the state directory has a record of the disk or of a replica. */
  private boolean holdsTheDisk() {
    return files.content().keySet().stream()
        .anyMatch(file -> file.endsWith(".disk") || file.endsWith(".replica"));
  }

  void digestStorage() {
    world.digest.add("flash of " + name, flash.content());
    files.content().forEach((file, content) -> world.digest.add("state of " + name, file, content));
  }

  /** Cuts the power until {@link #isOff} is cleared. */
  void switchOff() {
    crash(0, true);
    stopForGood();
    isOff = true;
  }

  /** Spoils the first copy on flash of a sector's content. */
  void corruptFlash(byte[] sector) {
    byte[] content = flash.content();
    for (int at = 0; at < content.length; at += sector.length) {
      if (Arrays.equals(content, at, at + sector.length, sector, 0, sector.length)) {
        flash.corrupt(at + 100);
        return;
      }
    }
    throw new AssertionError("the sector is not on the flash of " + name);
  }

  /** Kills the agent. The operator runs offline recovery before starting it again. */
  void crashAndRecover() {
    crash(0, world.random.nextBoolean());
    recoversFirst = true;
  }

  private void recover() throws IOException {
    Faults tool = new Faults();
    try (FlashCache offline =
        FlashCache.simulate(flash.open(tool), world::nowNs, world.random.nextLong())) {
      StateDirectory state = new StateDirectory(files.open(tool, () -> {}));
      List<Recovery.Outcome> outcomes =
          new OfflineRecovery(
                  offline,
                  state,
                  world.storage.reachedBy(this, tool, () -> {}),
                  world,
                  null,
                  RecoveryOptions.DEFAULTS,
                  (_, _) -> {})
              .run();
      world.note("recovered " + outcomes);
      if (isRecordedOwner() && outcomes.stream().allMatch(outcome -> outcome.problem() == null)) {
        world.oracle.powerCut();
        world.oracle.check(0, world.storage.durableContent());
      }
    }
  }

  /** One piece of background work. Returns false if there was none. */
  boolean step() {
    boolean worked = false;
    for (HostedDisk disk : host.disks().all()) {
      worked |= !process.isDead() && disk.background.step();
    }
    if (!process.isDead()) {
      host.replicas().step();
    }
    return worked;
  }

  /** Starts or stops a QEMU that has the disk open. */
  void setVmRunning(boolean running) {
    if (running) {
      used.add(World.DISK);
    } else {
      used.remove(World.DISK);
      // With no VM and nothing dirty, a disk rightly takes whatever has the image's name.
      world.storage.putBack();
    }
  }

  boolean isVmRunning() {
    return used.contains(World.DISK);
  }

  BlockDevice device() throws IOException {
    return exports.device(World.DISK);
  }

  /** What the state directory says, which is what a restarted agent would believe. */
  boolean isRecordedOwner() {
    byte[] file = files.content().get(World.DISK + ".disk");
    String json = file == null ? "" : new String(file, UTF_8);
    return !isSuperseded && (json.contains("\"owning\"") || json.contains("\"offering\""));
  }

  @Override
  public String toString() {
    return name;
  }
}
