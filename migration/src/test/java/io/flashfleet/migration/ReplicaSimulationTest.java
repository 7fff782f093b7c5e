package io.flashfleet.migration;

import static io.flashfleet.migration.World.DISK;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.flashfleet.cache.Cleaning;
import io.flashfleet.cache.DiskOptions;
import io.flashfleet.cache.WriteMode;
import io.flashfleet.migration.registry.AgentInfo;
import io.flashfleet.migration.replica.Protection;
import io.flashfleet.migration.replica.Protection.State;
import io.flashfleet.migration.replica.Roster;
import io.flashfleet.storage.ImageFormat;
import io.flashfleet.v1.Shipment;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.function.Consumer;
import java.util.function.UnaryOperator;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.EnumSource;

/**
 * Runs a replicated disk in a {@link World}, loses its owner, and takes it over. {@code
 * -Dflashfleet.seeds=N} runs N times as many seeds.
 */
class ReplicaSimulationTest {
  private static final int SEEDS = Integer.getInteger("flashfleet.seeds", 1);

  /** An empty file that stands for the simulated image, so that it can have a claim. */
  private static Path image;

  /** Ends a story at the step at which its owner is lost. */
  private static final class OwnerLost extends Error {
    private static final long serialVersionUID = 1;
  }

  /** What the guest has done by the time that its host is lost. */
  enum Story {
    WRITES,
    /** Cleaning, trimming, and long writes that go straight to the image. */
    CLEANS_AND_BYPASSES,
    MIGRATES;

    void play(World world) throws IOException {
      switch (this) {
        case WRITES -> world.live(14, true);
        case CLEANS_AND_BYPASSES -> {
          set(world, now -> now.withCleaning(Cleaning.EAGER).withSequentialCutoffBytes(8192));
          world.live(8, true);
          world.insist("drain", world.a, () -> world.a.host.drain(DISK, _ -> {}));
          world.guest.write(0, SharedStorage.SECTORS / 2);
          world.guest.flush();
          world.live(3, true);
        }
        case MIGRATES -> Scenario.LIVE_MIGRATION.play(world, MoveOptions.DEFAULTS);
      }
      world.guest.flush();
    }
  }

  // Claims are real files, and syncing thousands of them is quick only in memory.
  @BeforeAll
  static void makeImage() throws IOException {
    image = Files.createFile(Files.createTempDirectory(Path.of("/dev/shm"), "ff").resolve("image"));
  }

  @AfterAll
  static void removeImage() throws IOException {
    Files.deleteIfExists(image.resolveSibling(".image.flashfleet"));
    Files.delete(image);
    Files.delete(image.getParent());
  }

  private static World boot(long seed, int replicas) throws IOException {
    Files.deleteIfExists(image.resolveSibling(".image.flashfleet"));
    World world = new World(seed, ImageFormat.values()[(int) (seed % 2)]);
    world.boot(image.toString(), WriteMode.WRITE_BACK, replicas);
    world.guest.flush();
    return world;
  }

  private static void set(World world, UnaryOperator<DiskOptions> change) throws IOException {
    world.insist("set", world.a, () -> world.a.host.setOptions(DISK, change));
  }

  private static Protection protection(SimulatedHost host) throws IOException {
    return host.host.show(DISK).protection();
  }

  private static SimulatedHost keeper(World world) throws IOException {
    return world.host(protection(world.a).agents().getFirst());
  }

  private static void takeOver(SimulatedHost host, TakeoverOptions options) throws IOException {
    host.isTakingOver = true;
    try {
      host.host.takeOver(DISK, options, _ -> {});
    } finally {
      host.isTakingOver = false;
    }
  }

  private static void lose(SimulatedHost owner) {
    owner.switchOff();
    owner.isSuperseded = true;
    owner.setVmRunning(false);
  }

  /** Lets cleaners and everything else run until there is nothing left to do. */
  private static void rest(World world) throws IOException {
    for (int i = 0; i < 6; i++) {
      world.settle();
      for (SimulatedHost host : world.hosts) {
        for (int steps = 0; steps < 20 && !host.process.isDead() && host.cache.step(); ) {
          steps++;
        }
      }
    }
  }

  /** Returns the number of protocol steps up to the end of the takeover. */
  private static int run(Story story, long seed, Consumer<World> fault, int step)
      throws IOException {
    World world = boot(seed, seed / 2 % 2 == 0 ? 1 : 2);
    try {
      int before = world.steps();
      if (step >= 0) {
        world.strike(step, fault);
      }
      try {
        story.play(world);
      } catch (OwnerLost e) {
        // The others were in the middle of a call too.
        world.hosts.forEach(host -> host.crash(0, false));
      }
      SimulatedHost lost =
          world.hosts.stream()
              .filter(SimulatedHost::isRecordedOwner)
              .findFirst()
              .orElse(world.guest.host());
      recover(world, lost);
      int steps = world.steps() - before;
      world.spare();
      finish(world, lost);
      return steps;
    } catch (AssertionError | RuntimeException | IOException e) {
      throw new AssertionError(
          "%s\nin %s, seed %d, step %d\n%s"
              .formatted(e.getMessage(), story, seed, step, String.join("\n", world.story)),
          e);
    }
  }

  /** A takeover may be refused only if the roster has said that the disk is unprotected. */
  private static void recover(World world, SimulatedHost lost) throws IOException {
    world.note("lose " + lost);
    lose(lost);
    world.breakNow(_ -> {});
    world.heal();
    SimulatedHost heir =
        world.hosts.get((world.hosts.indexOf(lost) + 1 + world.random.nextInt(2)) % 3);
    Roster roster = world.storage.roster;
    if (roster.members().isEmpty() && !roster.isImageComplete()) {
      world.spare();
      assertThatThrownBy(() -> takeOver(heir, TakeoverOptions.DEFAULTS))
          .hasMessageContaining("--discard-dirty");
      lost.isSuperseded = false;
      world.guest.startOn(lost);
      return;
    }
    world.note("take over on " + heir);
    for (int tries = 0;
        heir.process.isDead()
            || !world.attempt(() -> takeOver(heir, TakeoverOptions.DEFAULTS))
            || heir.process.isDead();
        tries++) {
      assertThat(tries).as("tries at a takeover").isLessThan(3);
      world.breakNow(_ -> {});
      world.heal();
    }
    world.guest.startOn(heir);
  }

  private static void finish(World world, SimulatedHost lost) throws IOException {
    lost.isOff = false;
    world.breakNow(_ -> {});
    world.heal();
    world.guest.readAll();
    world.live(3, true);
    rest(world);
    world.guest.readAll();
    SimulatedHost owner = world.guest.host();
    DiskInfo disk = owner.host.show(DISK);
    if (disk.spec().options().mode() == WriteMode.WRITE_BACK) {
      assertThat(disk.protection().state()).as("the protection").isEqualTo(State.REPLICATED);
    }
    world.guest.flush();
    owner.host.drain(DISK, _ -> {});
    world.oracle.check(0, world.storage.durableContent());
    rest(world);
    for (SimulatedHost host : world.hosts) {
      assertThat(host.host.list()).as("disks on " + host).hasSize(host == owner ? 1 : 0);
      assertThat(host.cache.stats().dirtyBytes()).as("dirty bytes on " + host).isZero();
    }
  }

  @ParameterizedTest
  @EnumSource
  void keepsFlushedWritesWhateverStrikesAtAnyStep(Story story) throws IOException {
    List<Fault> faults = new ArrayList<>(List.of(Fault.values()));
    faults.removeAll(
        List.of(Fault.NONE, Fault.CORRUPT_A_CHUNK, Fault.CUT_LINK, Fault.KILL_AND_RECOVER_OFFLINE));
    for (long seed = 0; seed < 4L * SEEDS; seed++) {
      int steps = run(story, seed, _ -> {}, -1);
      assertThat(steps).isGreaterThan(20);
      // The first seed meets a fault at every step, and the others at every fifth.
      for (int step = (int) seed % 5; step < steps; step += seed == 0 ? 1 : 5) {
        run(story, seed, Fault.CUT_LINK.strike, step);
        run(story, seed, faults.get(step % faults.size()).strike, step);
        run(story, seed, ReplicaSimulationTest::loseOwnerNow, step);
      }
    }
  }

  private static void loseOwnerNow(World world) {
    if (world.hosts.stream().noneMatch(host -> host.isOff)) {
      world.hosts.forEach(host -> host.process.kill());
      throw new OwnerLost();
    }
    world.hosts.forEach(host -> host.crash(0, true));
  }

  private static void flushOnAFormerOwner(World world, boolean writes) throws IOException {
    world.a.isSuperseded = true;
    takeOver(keeper(world), new TakeoverOptions(true, false));
    if (writes) {
      world.a.device().write(0, MemorySegment.ofArray(new byte[4096]));
    }
    assertThatThrownBy(() -> world.a.device().flush(), "a flush on the former owner")
        .hasMessageContaining("has since taken");
  }

  @Test
  void aFormerOwnerCompletesNoFlushAndThenDiscardsItsCopy() throws IOException {
    for (boolean writes : List.of(false, true)) {
      World world = boot(0, 1);
      flushOnAFormerOwner(world, writes);
      rest(world);
      assertThat(world.a.host.list()).isEmpty();
    }
  }

  @Test
  void aSkippedEpochCheckIsCaught() throws IOException {
    World world = boot(0, 1);
    world.network.tampering =
        request ->
            request instanceof Shipment shipment
                ? shipment.toBuilder()
                    .setReplica(shipment.getReplica().toBuilder().setEpoch(Long.MAX_VALUE))
                    .build()
                : request;
    assertThatThrownBy(() -> flushOnAFormerOwner(world, true))
        .isInstanceOf(AssertionError.class)
        .hasMessageContaining("a flush on the former owner");
  }

  @Test
  void aRunningOwnerIsNotTakenOver() throws IOException {
    World world = boot(0, 1);
    assertThatThrownBy(() -> takeOver(world.b, new TakeoverOptions(false, true)))
        .hasMessageContaining("--fenced");
    world.guest.flush();
    assertThat(protection(world.a).state()).isEqualTo(State.REPLICATED);
  }

  @Test
  void aReplicaThatFellBehindWithZooKeeperDownIsNeverBelieved() throws IOException {
    World world = boot(0, 1);
    SimulatedHost keeper = keeper(world);
    world.setZooKeeperDown(true);
    world.network.setCut(true);
    world.guest.write(0, 64);
    world.guest.flush();
    assertThat(protection(world.a).state()).isEqualTo(State.DRAINING);
    assertThat(world.a.host.show(DISK).problem()).contains("0 of 1 replicas", "writes through");
    assertThat(keeper.host.replicaBytes()).isPositive();
    lose(world.a);
    world.network.setCut(false);

    assertThatThrownBy(() -> takeOver(keeper, TakeoverOptions.DEFAULTS))
        .hasMessageContaining("no current replica")
        .hasMessageContaining("loses every write");
    takeOver(keeper, new TakeoverOptions(false, true));
    assertThat(keeper.host.show(DISK).state()).isEqualTo(DiskInfo.State.OWNED);
  }

  @Test
  void aDiskThatHasLostItsReplicaDrainsAndThenNeedsNone() throws IOException {
    World world = boot(1, 1);
    world.b.switchOff();
    world.c.switchOff();
    rest(world);
    world.live(10, true);
    world.guest.flush();
    assertThat(protection(world.a).state()).isEqualTo(State.IMAGE);
    assertThat(world.a.host.show(DISK).stats().dirtyBytes()).isZero();
    lose(world.a);
    world.b.isOff = false;
    world.b.heal();
    takeOver(world.b, TakeoverOptions.DEFAULTS);
    world.guest.startOn(world.b);
    world.guest.readAll();
  }

  @Test
  void withoutAReplicaOnlyADirtyDiskNeedsDiscardDirty() throws IOException {
    World world = boot(0, 0);

    lose(world.a);
    assertThatThrownBy(() -> takeOver(world.b, TakeoverOptions.DEFAULTS))
        .hasMessageContaining("it has no replica")
        .hasMessageContaining("--discard-dirty");
    takeOver(world.b, new TakeoverOptions(false, true));
    world.b.host.setOptions(DISK, now -> now.withMode(WriteMode.WRITE_THROUGH));
    rest(world);
    lose(world.b);
    takeOver(world.c, TakeoverOptions.DEFAULTS);
    assertThat(world.registry.ownerOf(DISK).orElseThrow().owner()).isEqualTo("c");
  }

  @Test
  void aClaimFromAnEarlierTakeoverMakesNoOwnerDiscardItsData() throws IOException {
    Path claim = image.resolveSibling(".image.flashfleet");
    World world = boot(0, 0);
    lose(world.a);
    takeOver(world.b, new TakeoverOptions(false, true));
    byte[] earlier = Files.readAllBytes(claim);
    lose(world.b);
    takeOver(world.c, new TakeoverOptions(false, true));
    world.c.device().write(0, MemorySegment.ofArray(new byte[512]));
    world.c.device().flush();
    assertThat(world.c.cache.stats().dirtyBytes()).isPositive();

    Files.write(claim, earlier);
    world.c.crash(0, false);
    world.c.heal();
    world.c.step();
    assertThat(world.c.cache.stats().dirtyBytes()).isPositive();
    assertThat(world.c.host.show(DISK).state()).isEqualTo(DiskInfo.State.FAILED);
  }

  @Test
  void anOwnerWithWipedFlashTakesItsDataBackFromTheReplica() throws IOException {
    World world = boot(0, 1);
    world.a.installFlash(World.ROOMY_FLASH);
    assertThat(world.a.host.show(DISK).state()).isEqualTo(DiskInfo.State.FAILED);
    takeOver(world.a, TakeoverOptions.DEFAULTS);
    world.guest.readAll();
    assertThat(protection(world.a).state()).isEqualTo(State.REPLICATED);
  }

  @Test
  void turningReplicasOffFreesThemAndNoTakeoverBelievesThem() throws IOException {
    World world = boot(0, 2);
    set(world, now -> now.withReplicas(0));
    assertThat(world.b.host.replicaBytes() + world.c.host.replicaBytes()).isZero();
    assertThat(world.storage.roster).isNull();
    set(world, now -> now.withReplicas(1));
    assertThat(protection(world.a).state()).isEqualTo(State.DRAINING);
    rest(world);
    assertThat(protection(world.a).state()).isEqualTo(State.REPLICATED);
  }

  /** Writes a block, and spoils it on the owner's flash. */
  private static void spoilBlock(World world, int block, boolean isFlushed) {
    int generation = world.oracle.nextGeneration() + 1;
    world.guest.write(block * 8, 8);
    if (isFlushed) {
      world.guest.flush();
    }
    world.a.corruptFlash(Oracle.content(block * 8, 1, generation));
  }

  @Test
  void badDirtyBlocksAreMendedByAReadAndByTheScrub() throws IOException {
    World world = boot(0, 1);
    world.a.step();
    spoilBlock(world, 3, true);
    world.sleep(Duration.ofMinutes(11).toNanos());
    world.a.step();
    assertThat(world.a.host.show(DISK).stats().checksumErrors()).isEqualTo(1);
    spoilBlock(world, 5, true);
    world.guest.read(world.a, 40, 8);

    world.network.setCut(true);
    world.guest.readAll();
  }

  @Test
  void anOlderVersionOnAReplicaNeverMendsANewerOne() throws IOException {
    World world = boot(0, 1);
    world.guest.write(24, 8);
    world.guest.flush();
    spoilBlock(world, 3, false);
    assertThatThrownBy(() -> world.a.device().read(3 * 4096, MemorySegment.ofArray(new byte[512])))
        .hasMessageContaining("offset 12288");
    world.guest.flush();
    assertThat(world.storage.roster.members()).isEmpty();
    rest(world);
    assertThat(world.a.host.show(DISK).problem()).contains("bad on flash", "12288");
  }

  @Test
  void replicasStayOutOfTheOwnersFailureDomain() throws IOException {
    for (String apart : List.of("b", "c")) {
      World world = boot(0, 0);
      for (SimulatedHost host : world.hosts) {
        Map<String, String> labels = Map.of("rack", host.name.equals(apart) ? "r2" : "r1");
        world.registry.announce(new AgentInfo(host.name, host.name + ":1", labels));
      }
      set(world, now -> now.withReplicas(2));
      rest(world);
      assertThat(protection(world.a).agents()).containsExactly(apart);
      assertThat(world.a.host.show(DISK).problem()).contains("1 of 2", "failure domain");
    }
  }
}
