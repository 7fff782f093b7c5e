package io.flashfleet.migration;

import static org.assertj.core.api.Assertions.assertThat;

import io.flashfleet.cache.Cleaning;
import io.flashfleet.cache.DiskOptions;
import io.flashfleet.cache.LayerSummary;
import io.flashfleet.cache.WriteMode;
import io.flashfleet.migration.registry.MemoryRegistry;
import io.flashfleet.migration.registry.Ownership;
import io.flashfleet.migration.state.DiskSpec;
import io.flashfleet.migration.transfer.Clock;
import io.flashfleet.storage.ImageFormat;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Random;
import java.util.SplittableRandom;
import java.util.function.Consumer;

/**
 * Three hosts, one disk and its guest, all on one thread and decided by one seed.
 *
 * <p>A protocol step is a change to a state directory, or a message arriving. A fault can strike at
 * any of them. The invariants: never two owners; only the owner writes the image, and nobody
 * touches a file that has taken its name; no stale read and no flushed write lost (the {@link
 * Oracle}); nothing fails unless something is broken; and once healed, every move finishes and
 * leaves nothing behind.
 *
 * <p>The seed also schedules what an agent does on threads: see {@link #background}.
 */
final class World implements Clock {
  static final String DISK = "vm1";
  static final int ROOMY_FLASH = 1 << 20;
  static final int TINY_FLASH = 256 << 10;

  interface Action {
    void run() throws IOException;
  }

  final Random random;
  final RunDigest digest = new RunDigest();
  final CrashCount crashes = new CrashCount();
  final SharedStorage storage;
  final MemoryRegistry registry = new MemoryRegistry();
  final SimulatedNetwork network = new SimulatedNetwork(this);
  final Oracle oracle = new Oracle(SharedStorage.SECTORS);
  final SimulatedHost a = new SimulatedHost(this, "a");
  final SimulatedHost b = new SimulatedHost(this, "b");
  final SimulatedHost c = new SimulatedHost(this, "c");
  final List<SimulatedHost> hosts = List.of(a, b, c);
  final Guest guest = new Guest(this);
  final List<String> story = new ArrayList<>();
  Runnable duringNextSleep = () -> {};

  /** Failed calls that may have been flushes. The guest hears of each at most once, later. */
  int possibleLostFlushes;

  private final ImageFormat format;
  private long nowNs;
  private int steps;
  private int firstFaultyStep;
  private int faultySteps;
  private int strikes;
  private int strikeAt = -1;
  private Consumer<World> fault = _ -> {};
  private boolean broken;
  private boolean isInTransfer;
  private boolean zooKeeperStaysDown;

  World(long seed, ImageFormat format) throws IOException {
    this.format = format;
    // Nearby seeds start java.util.Random off alike.
    random = new Random(new SplittableRandom(seed).nextLong());
    storage = new SharedStorage(format, seed, this);
    for (SimulatedHost host : hosts) {
      host.installFlash(ROOMY_FLASH);
    }
    network.meanwhile = guest::overwrite;
  }

  @Override
  public long nowNs() {
    return nowNs;
  }

  @Override
  public void sleep(long durationNs) {
    nowNs += durationNs;
    Runnable event = duringNextSleep;
    duringNextSleep = () -> {};
    event.run();
  }

  SimulatedHost host(String name) {
    return hosts.stream().filter(host -> host.name.equals(name)).findFirst().orElseThrow();
  }

  void note(String event) {
    story.add(event);
    digest.add("story", event, nowNs);
  }

  /** Says how a run failed, with all that led up to it. */
  AssertionError failure(Simulation run, Throwable cause) {
    return new AssertionError(
        cause.getMessage() + "\nin " + run + "\n" + String.join("\n", story), cause);
  }

  /** Adds all that is stored anywhere to the digest. */
  void digestStorage() {
    if (digest.isStarted()) {
      hosts.forEach(SimulatedHost::digestStorage);
      storage.addTo(digest);
    }
  }

  /** Attaches the disk on a, and runs its guest there until it has dirty and hot blocks. */
  void boot(WriteMode mode) throws IOException {
    boot("simulated", mode, 0);
  }

  void boot(String image, WriteMode mode, int replicas) throws IOException {
    boot(image, mode, Cleaning.OFF, replicas);
  }

  void boot(String image, WriteMode mode, Cleaning cleaning, int replicas) throws IOException {
    DiskOptions options =
        DiskOptions.DEFAULTS
            .withMode(mode)
            .withCleaning(cleaning)
            .withAdmitAfter(0)
            .withSequentialCutoffBytes(0)
            .withReplicas(replicas);
    a.host.attach(new DiskSpec(DISK, image, format, options), false);
    guest.startOn(a);
    for (int i = 0; i < 30; i++) {
      guest.write();
      guest.read();
    }
    steps = 0;
  }

  /** Makes a fault strike at the Nth protocol step from now, counting from 0. */
  void strike(int step, Consumer<World> fault) {
    strikeAt = steps + step;
    this.fault = fault;
  }

  /** Marks the start of the part of a run in which faults are meant to strike. */
  void beginFaults() {
    firstFaultyStep = steps;
  }

  /** Marks the end of that part, and calls off a fault that has yet to strike. */
  void endFaults() {
    faultySteps = steps - firstFaultyStep;
    strikeAt = -1;
  }

  /** The number of protocol steps between those two marks. */
  int faultySteps() {
    return faultySteps;
  }

  int strikes() {
    return strikes;
  }

  void protocolStep() {
    if (hosts.stream().filter(SimulatedHost::isRecordedOwner).count() > 1) {
      throw new AssertionError("two owners");
    }
    if (steps++ == strikeAt) {
      strikes++;
      note("the fault strikes at step " + (steps - 1 - firstFaultyStep));
      breakNow(fault);
    }
  }

  void breakNow(Consumer<World> fault) {
    broken = true;
    fault.accept(this);
  }

  void setZooKeeperDown(boolean down) {
    zooKeeperStaysDown = down;
    registry.setReachable(!down);
  }

  void heal() throws IOException {
    while (broken) {
      note("heal");
      digestStorage();
      broken = false;
      network.setCut(false);
      registry.setReachable(!zooKeeperStaysDown);
      for (SimulatedHost host : hosts) {
        attempt(host::heal);
      }
      crashes.noteRestart();
      // Only now, so that agents restart while the image is away.
      storage.putBack();
    }
  }

  /** Returns whether the action succeeded. It may fail only while something is broken. */
  boolean attempt(Action action) {
    try {
      action.run();
      return true;
    } catch (IOException | UncheckedIOException e) {
      // qcow2 takes a sync that the image's guard has refused for one that has failed.
      boolean mayReportLoss =
          possibleLostFlushes > 0 || (format == ImageFormat.QCOW2 && storage.hasBeenAway());
      if (mayReportLoss && String.valueOf(e.getMessage()).startsWith("a flush of")) {
        // An agent that died before it could answer rightly reports the loss again.
        if (possibleLostFlushes > 0 && !guest.host().process.isDead()) {
          possibleLostFlushes--;
        }
        broken = true;
      }
      if (!broken) {
        throw new AssertionError("failure with nothing broken: " + e.getMessage(), e);
      }
      note("failed: " + e.getMessage());
      return false;
    }
  }

  /** Does something on a host, and if a fault gets in the way, again once it is healed. */
  void insist(String what, SimulatedHost host, Action action) throws IOException {
    note(what + " on " + host);
    while (host.process.isDead() || !attempt(action) || host.process.isDead()) {
      guest.read();
      background(2);
      broken = true;
      heal();
    }
  }

  /**
   * Lets some time pass. In each round the seed picks a few pieces of work, and their order, from
   * what the agents' threads would do, and may deliver an old message.
   */
  void background(int rounds) {
    for (int round = 0; round < rounds; round++) {
      sleep(Duration.ofMillis(random.nextInt(300)).toNanos());
      for (int pieces = random.nextInt(7); pieces > 0; pieces--) {
        runOnePiece();
      }
      if (random.nextInt(3) == 0) {
        network.deliverLate();
      }
    }
  }

  /**
   * Runs one piece of some host's work. That is either its disk's (a transfer, a shipment to a
   * replica) or its cache's (storing read misses, cleaning, a checkpoint).
   */
  void runOnePiece() {
    SimulatedHost host = hosts.get(random.nextInt(hosts.size()));
    if (!isInTransfer && random.nextBoolean()) {
      attempt(host::step);
    } else if (!host.process.isDead()) {
      attempt(host.cache::step);
    }
  }

  /** Lets the guest and the caches work in the middle of a transfer, which itself must wait. */
  void duringTransfer(Runnable event) {
    boolean wasInTransfer = isInTransfer;
    isInTransfer = true;
    try {
      runOnePiece();
      event.run();
      runOnePiece();
    } finally {
      isInTransfer = wasInTransfer;
    }
  }

  /** Runs the guest beside the background work. A fault may be healed meanwhile. */
  void live(int requests, boolean writing) throws IOException {
    for (int i = 0; i < requests; i++) {
      if (writing) {
        guest.anything();
      } else {
        guest.read();
      }
      background(1);
      if (random.nextInt(4) == 0) {
        heal();
      }
    }
  }

  /** Heals everything, and gives the hosts the time to finish what they can. */
  void settle() throws IOException {
    setZooKeeperDown(false);
    for (int quiet = 0, rounds = 0; quiet < 3; rounds++) {
      assertThat(rounds).as("rounds until the hosts are quiet").isLessThan(1000);
      heal();
      sleep(Duration.ofSeconds(3).toNanos());
      boolean[] worked = {false};
      for (SimulatedHost host : hosts) {
        attempt(() -> worked[0] |= host.step());
      }
      quiet = worked[0] || broken ? 0 : quiet + 1;
    }
  }

  /** Checks that the guest's host owns the disk, has all of it, and can put it in the image. */
  void finish(boolean needsDrain) throws IOException {
    SimulatedHost owner = guest.host();
    if (needsDrain) {
      insist("drain", owner, () -> owner.host.drain(DISK, _ -> {}));
    }
    settle();
    strikeAt = -1;
    DiskInfo disk = owner.host.show(DISK);
    assertThat(disk.state())
        .as("the final state: %s", disk.problem())
        .isEqualTo(DiskInfo.State.OWNED);
    assertThat(disk.remoteDirtyBytes()).as("bytes left on former owners").isZero();
    assertThat(registry.ownerOf(DISK)).contains(new Ownership(owner.name, disk.epoch()));
    for (SimulatedHost host : hosts) {
      assertThat(host.cache.layers().stream().filter(layer -> !layer.isShared()))
          .extracting(LayerSummary::name)
          .as("layers on " + host)
          .hasSizeLessThanOrEqualTo(host == owner ? 1 : 0);
      assertThat(host.host.list()).as("disks on " + host).hasSize(host == owner ? 1 : 0);
    }
    guest.readAll();
    breakNow(_ -> hosts.forEach(host -> host.crash(0, true)));
    heal();
    guest.readAll();
    owner.host.drain(DISK, _ -> {});
    oracle.check(0, storage.durableContent());
  }
}
