package io.flashfleet.migration;

import static io.flashfleet.migration.ReplicaWorlds.rest;
import static io.flashfleet.migration.World.DISK;
import static org.assertj.core.api.Assertions.assertThat;

import io.flashfleet.cache.Cleaning;
import io.flashfleet.cache.WriteMode;
import io.flashfleet.migration.replica.Protection.State;
import io.flashfleet.migration.state.Claim;
import java.io.IOException;
import java.util.function.Consumer;

/**
 * One repeatable run of a replicated disk: a story, the loss of the owner, a takeover, and the
 * former owner's return. It needs the image of {@link ReplicaWorlds}.
 */
record ReplicaRun(Story story, long seed) implements Simulation {
  /** Ends a story at the step at which its owner is lost. */
  private static final class OwnerLost extends Error {
    private static final long serialVersionUID = 1;
  }

  /** What the guest has done by the time that its host is lost. */
  enum Story {
    WRITES,
    /** Cleaning, trimming, and long writes that go straight to the image. */
    CLEANS_AND_BYPASSES,
    MIGRATES,
    /** The disk has been taken over once already, and its first owner has come back. */
    WAS_TAKEN_OVER;

    void play(World world) throws IOException {
      switch (this) {
        case WRITES -> world.live(14, true);
        case CLEANS_AND_BYPASSES -> {
          ReplicaWorlds.set(
              world, now -> now.withCleaning(Cleaning.EAGER).withSequentialCutoffBytes(8192));
          world.live(8, true);
          world.insist("drain", world.a, () -> world.a.host.drain(DISK, _ -> {}));
          world.guest.write(0, SharedStorage.SECTORS / 2);
          world.guest.flush();
          world.live(3, true);
        }
        case MIGRATES -> Scenario.LIVE_MIGRATION.play(world, MoveOptions.DEFAULTS);
        case WAS_TAKEN_OVER -> {
          world.live(3, true);
          takeOverFrom(world, world.a);
          world.live(3, true);
          bringBack(world, world.a);
          world.live(8, true);
        }
      }
      world.guest.flush();
    }
  }

  /** A fault that cuts the story short with the loss of its owner, unless one is lost already. */
  static void loseOwnerNow(World world) {
    if (world.hosts.stream().noneMatch(host -> host.isOff)) {
      world.hosts.forEach(host -> host.process.kill());
      throw new OwnerLost();
    }
    world.hosts.forEach(host -> host.crash(0, true));
  }

  /** Plays the run with a fault at one protocol step. */
  void play(Consumer<World> fault, int step) throws IOException {
    play(world -> world.strike(step, fault));
  }

  @Override
  public World play(Consumer<World> setUp) throws IOException {
    World world = ReplicaWorlds.boot(seed, seed / 2 % 2 == 0 ? 1 : 2);
    try {
      world.beginFaults();
      setUp.accept(world);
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
      takeOverFrom(world, lost);
      world.endFaults();
      bringBack(world, lost);
      finish(world);
      ReplicaWorlds.digestNotes(world);
      return world;
    } catch (AssertionError | RuntimeException | IOException e) {
      throw world.failure(this, e);
    }
  }

  /** Whatever came before, a takeover needs no flag. */
  private static void takeOverFrom(World world, SimulatedHost lost) throws IOException {
    world.note("lose " + lost);
    ReplicaWorlds.lose(lost);
    world.breakNow(_ -> {});
    world.heal();
    SimulatedHost heir =
        world.hosts.get((world.hosts.indexOf(lost) + 1 + world.random.nextInt(2)) % 3);
    heir.isSuperseded = false;
    // A migration that was cut short has left its QEMU on the source.
    world.a.setVmRunning(false);
    world.note("take over on " + heir);
    for (int tries = 0;
        heir.process.isDead()
            || !world.attempt(() -> ReplicaWorlds.takeOver(heir, TakeoverOptions.DEFAULTS))
            || heir.process.isDead();
        tries++) {
      assertThat(tries).as("failed takeovers").isLessThan(2 + world.strikes());
      world.breakNow(_ -> {});
      world.heal();
      // An heir that died after it claimed the image forgets that the VM was migrating to it. It
      // then refuses the takeover until that VM has been stopped.
      if (hasClaimed(heir)) {
        heir.setVmRunning(false);
      }
    }
    world.guest.startOn(heir);
  }

  private static boolean hasClaimed(SimulatedHost heir) throws IOException {
    Claim claim = Claim.read(ReplicaWorlds.image.toString());
    return claim.forced() && claim.owner().equals(heir.name);
  }

  private static void bringBack(World world, SimulatedHost lost) throws IOException {
    lost.isOff = false;
    world.breakNow(_ -> {});
    world.heal();
  }

  private static void finish(World world) throws IOException {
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
}
