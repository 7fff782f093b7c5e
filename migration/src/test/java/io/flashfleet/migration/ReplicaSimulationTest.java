package io.flashfleet.migration;

import static io.flashfleet.migration.World.DISK;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.flashfleet.cache.DiskOptions;
import io.flashfleet.migration.ReplicaRun.Story;
import io.flashfleet.migration.registry.AgentInfo;
import io.flashfleet.migration.replica.Mirror;
import io.flashfleet.migration.replica.Protection.State;
import io.flashfleet.migration.replica.Roster;
import io.flashfleet.migration.state.DiskSpec;
import io.flashfleet.storage.ImageFormat;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.EnumSource;

/**
 * Runs a replicated disk in a {@link World}, loses its owner, and takes it over. {@code
 * -Dflashfleet.seeds=N} runs N times as many seeds.
 */
class ReplicaSimulationTest extends ReplicaWorlds {
  private static final int SEEDS = Integer.getInteger("flashfleet.seeds", 1);

  @ParameterizedTest
  @EnumSource
  void keepsFlushedWritesWhateverStrikesAtAnyStep(Story story) throws IOException {
    List<Fault> faults = new ArrayList<>(List.of(Fault.values()));
    faults.removeAll(
        List.of(Fault.NONE, Fault.CORRUPT_A_CHUNK, Fault.CUT_LINK, Fault.KILL_AND_RECOVER_OFFLINE));
    for (long seed = 0; seed < 4L * SEEDS; seed++) {
      ReplicaRun run = new ReplicaRun(story, seed);
      int steps = run.play(_ -> {}).faultySteps();
      assertThat(steps).isGreaterThan(20);
      // The first seed meets a fault at every step, and the others at every fifth.
      for (int step = (int) seed % 5; step < steps; step += seed == 0 ? 1 : 5) {
        run.play(Fault.CUT_LINK.strike, step);
        run.play(faults.get(step % faults.size()).strike, step);
        run.play(ReplicaRun::loseOwnerNow, step);
      }
    }
  }

  @Test
  void aFlushThatLosesTheLastReplicaWaitsForTheImageEvenWithZooKeeperDown() throws IOException {
    World world = boot(0, 1);
    SimulatedHost keeper = keeper(world);
    world.setZooKeeperDown(true);
    world.network.setCut(true);
    world.guest.write(0, SharedStorage.SECTORS / 2);
    world.guest.flush();
    assertThat(protection(world.a).state()).isEqualTo(State.IMAGE);
    assertThat(world.a.host.show(DISK).problem()).contains("0 of 1 replicas", "writes through");
    lose(world.a);
    world.network.setCut(false);

    assertThat(keeper.host.replicaBytes()).as("outdated bytes on the replica").isPositive();
    takeOver(keeper, TakeoverOptions.DEFAULTS);
    world.guest.startOn(keeper);
    world.guest.readAll();
  }

  @Test
  void aLostReplicaServesATakeoverUntilTheDrainHasEnded() throws IOException {
    World world = boot(0, 1);
    SimulatedHost keeper = keeper(world);
    world.network.setCut(true);
    world.guest.write(0, 64);
    world.a.step();
    assertThat(protection(world.a).state()).isEqualTo(State.DRAINING);
    lose(world.a);
    world.network.setCut(false);

    takeOver(keeper, TakeoverOptions.DEFAULTS);
    world.guest.startOn(keeper);
    world.guest.readAll();
  }

  @Test
  void ofTwoReplicasTheOneThatFellBehindIsNeverBelieved() throws IOException {
    World world = boot(0, 2);
    world.setZooKeeperDown(true);
    world.b.switchOff();
    world.guest.write(0, 64);
    world.guest.flush();
    assertThat(world.a.cache.stats().dirtyBytes()).as("left for the cleaner").isPositive();
    lose(world.a);
    world.c.switchOff();
    restart(world.b);

    assertThatThrownBy(() -> takeOver(world.b, TakeoverOptions.DEFAULTS))
        .hasMessageContaining("loses every write");
    restart(world.c);
    takeOver(world.b, TakeoverOptions.DEFAULTS);
    world.guest.startOn(world.b);
    world.guest.readAll();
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

  @Test
  void noRosterOutlivesTheWishForReplicasWhateverCallFails() throws IOException {
    for (int call = 1; call < 16; call++) {
      World world = boot(0, 0);
      world.a.host.drain(DISK, _ -> {});
      world.breakNow(_ -> {});
      world.a.process.failCall(call);
      world.attempt(() -> world.a.host.setOptions(DISK, now -> now.withReplicas(1)));
      if (world.attempt(() -> world.a.host.setOptions(DISK, now -> now.withReplicas(0)))) {
        assertThat(world.storage.roster).as("the roster, if call %d fails", call).isNull();
      }
    }
  }

  @Test
  void anOwnerThatWantsNoReplicasRemovesARosterBeforeItServes() throws IOException {
    World world = boot(0, 1);
    Roster stale = world.storage.roster;
    set(world, now -> now.withReplicas(0));
    world.storage.roster = stale;
    restart(world.a);
    assertThat(world.storage.roster).isNull();
  }

  @Test
  void replicasAreFreedOnceTheirImageIsAnotherDisks() throws IOException {
    World world = boot(0, 1);
    SimulatedHost keeper = keeper(world);
    lose(world.a);
    world.sleep(Duration.ofMinutes(1).toNanos());
    keeper.step();
    assertThat(keeper.host.replicaBytes()).isPositive();

    keeper.host.attach(
        new DiskSpec("other", image.toString(), ImageFormat.RAW, DiskOptions.DEFAULTS), true);
    world.sleep(Duration.ofMinutes(1).toNanos());
    keeper.step();
    assertThat(keeper.host.replicaBytes()).isZero();
  }

  /** Writes a block, and spoils it on the owner's flash. */
  private static void spoilBlock(World world, int block) {
    int generation = world.oracle.nextGeneration() + 1;
    world.guest.write(block * 8, 8);
    world.guest.flush();
    world.a.corruptFlash(Oracle.content(block * 8, 1, generation));
  }

  @Test
  void badDirtyBlocksAreMendedByAReadAndByTheScrub() throws IOException {
    World world = boot(0, 1);
    world.a.step();
    spoilBlock(world, 3);
    world.sleep(Duration.ofMinutes(11).toNanos());
    world.a.step();
    assertThat(world.a.host.show(DISK).stats().checksumErrors()).isEqualTo(1);
    spoilBlock(world, 5);
    world.guest.read(world.a, 40, 8);

    world.network.setCut(true);
    world.guest.readAll();
  }

  @Test
  void anOlderVersionOnAReplicaNeverMendsANewerOne() throws IOException {
    World world = boot(0, 1);
    world.guest.write(24, 8);
    world.guest.flush();
    // Part of a block, since the owner would have a whole one in memory.
    int generation = world.oracle.nextGeneration() + 1;
    world.guest.write(24, 1);
    world.a.corruptFlash(Oracle.content(24, 1, generation));
    assertThatThrownBy(() -> world.a.device().read(3 * 4096, MemorySegment.ofArray(new byte[512])))
        .hasMessageContaining("offset 12288");
    world.guest.flush();
    assertThat(world.storage.roster.members()).isEmpty();
    rest(world);
    assertThat(world.a.host.show(DISK).problem()).contains("bad on flash", "12288");
  }

  @Test
  void aLostReplicaIsKeptForTheBlocksThatOnlyItHasSound() throws IOException {
    World world = boot(0, 1);
    spoilBlock(world, 3);
    world.network.setCut(true);
    assertThatThrownBy(() -> world.a.device().flush())
        .hasMessageContainingAll("bad on flash", "--replicas 0");
    assertThat(world.storage.roster.members()).hasSize(1);

    world.network.setCut(false);
    world.a.device().flush();
    world.oracle.check(0, world.storage.durableContent());
  }

  @Test
  void aWriteThatFlashLosesCostsNoBlockThatTheReplicaHas() throws IOException {
    World world = boot(0, 1);
    spoilBlock(world, 3);
    int generation = world.oracle.nextGeneration() + 1;
    world.guest.write(40, 1);
    world.a.corruptFlash(Oracle.content(40, 1, generation));
    world.guest.flush();
    world.guest.read(world.a, 24, 8);
    assertThat(world.a.cache.stats().dirtyBytes()).as("the write alone").isEqualTo(4096);
  }

  @Test
  void flashThatKeepsNothingLeavesItsReplicaForATakeover() throws IOException {
    World world = boot(0, 1);
    world.guest.write(40, 1);
    world.a.flashReadsZeroes = true;
    assertThatThrownBy(() -> world.a.device().flush()).hasMessageContaining("lost it again");
    lose(world.a);
    takeOver(world.b, TakeoverOptions.DEFAULTS);
    world.guest.startOn(world.b);
    world.guest.readAll();
  }

  @Test
  void aReadIsMendedFromALostReplicaThatAnswersAgain() throws IOException {
    World world = boot(0, 1);
    spoilBlock(world, 3);
    restart(keeper(world));
    world.sleep(Duration.ofSeconds(1).toNanos());
    world.a.step();
    assertThat(protection(world.a).agents()).isEmpty();
    world.guest.readAll();
  }

  @Test
  void badBlocksHoldUpNoFlushOnceTheirReplicaIsWipedOrGivenUp() throws IOException {
    for (boolean isWiped : new boolean[] {true, false}) {
      World world = boot(0, 1);
      spoilBlock(world, 3);
      if (isWiped) {
        keeper(world).installFlash(World.ROOMY_FLASH);
      } else {
        world.network.setCut(true);
        assertThatThrownBy(() -> world.a.device().flush()).hasMessageContaining("--replicas 0");
        set(world, now -> now.withReplicas(0));
      }
      world.a.device().flush();
      assertThat(world.a.cache.stats().dirtyBytes()).as("the bad block").isPositive();
    }
  }

  @Test
  void ofTwoRacingWritesTheReplicaGetsTheOneThatFlashHas() throws IOException {
    World world = boot(0, 1);
    world.guest.write(0, 8);
    // The write that reached flash first is the last to be noted.
    Mirror mirror = world.a.host.disks().named(DISK).served.export.device().mirror();
    mirror.noteWrite(0, MemorySegment.ofArray(Oracle.content(0, 8, Oracle.ORIGINAL)));
    world.guest.flush();
    lose(world.a);
    takeOver(world.b, TakeoverOptions.DEFAULTS);
    world.guest.startOn(world.b);
    world.guest.readAll();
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
