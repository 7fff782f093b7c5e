package io.flashfleet.migration;

import static io.flashfleet.migration.World.DISK;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.flashfleet.cache.WriteMode;
import io.flashfleet.migration.replica.Protection.State;
import io.flashfleet.migration.state.Claim;
import io.flashfleet.migration.state.DiskSpec;
import io.flashfleet.v1.ReadReplicaRequest;
import io.flashfleet.v1.Shipment;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

/** Takeovers that must not happen, that fail half way, or that meet the former owner. */
class TakeoverSimulationTest extends ReplicaWorlds {
  private static final TakeoverOptions FENCED = new TakeoverOptions(true, false);

  /** Stops an heir dead. Claims are real files, which a simulated kill would leave it to write. */
  private static final class Killed extends Error {
    private static final long serialVersionUID = 1;
  }

  private static void flushOnAFormerOwner(World world, boolean writes) throws IOException {
    world.a.isSuperseded = true;
    takeOver(keeper(world), FENCED);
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
    assertThatThrownBy(() -> takeOver(world.a, TakeoverOptions.DEFAULTS), "under a running VM")
        .hasMessageContaining("stop it first");
    world.a.setVmRunning(false);
    takeOver(world.a, TakeoverOptions.DEFAULTS);
    world.guest.readAll();
    assertThat(protection(world.a).state()).isEqualTo(State.REPLICATED);
  }

  @Test
  void anOwnerThatIsRestartingKeepsItsDisk() throws IOException {
    World world = boot(0, 1);
    world.guest.write(0, 64);
    world.a.crash(0, false);
    world.duringNextSleep = () -> world.attempt(world.a::heal);
    assertThatThrownBy(() -> takeOver(world.b, TakeoverOptions.DEFAULTS))
        .hasMessageContaining("locked");
    world.guest.readAll();
  }

  @Test
  void anOwnerWithItsOwnCopyNeverTurnsToAReplica() throws IOException {
    for (int call = 1; call < 12; call++) {
      World world = boot(0, 1);
      world.guest.write(0, 64);
      DiskSpec spec = world.a.host.show(World.DISK).spec();
      world.a.crash(0, false);
      // It starts while the image is locked, so that the takeover is what opens the disk.
      try (var _ = world.storage.reachedBy(world.b, world.b.process, () -> {}).open(spec)) {
        world.a.heal();
      }
      world.a.process.failCall(call);
      world.breakNow(_ -> {});
      world.attempt(() -> takeOver(world.a, TakeoverOptions.DEFAULTS));
      world.a.hiccup(1000);
      world.heal();
      takeOver(world.a, TakeoverOptions.DEFAULTS);
      world.guest.readAll();
    }
  }

  /** Leaves the owner with clean blocks that are newer than the replica's. */
  private static World bootWithReplicaBehind(long seed) throws IOException {
    World world = boot(seed, 1);
    world.guest.write(0, SharedStorage.SECTORS / 2);
    world.a.host.drain(DISK, _ -> {});
    world.guest.write(0, 8);
    return world;
  }

  /** Runs a takeover, and strikes when it has written the replica but not yet seen its end. */
  private static void takeOverHalfWay(World world, TakeoverOptions options, boolean heirDies)
      throws IOException {
    SimulatedHost keeper = keeper(world);
    SimulatedHost heir = keeper == world.b ? world.c : world.b;
    world.network.tampering =
        request -> {
          if (request instanceof ReadReplicaRequest read && read.getFirstBlock() > 0) {
            (heirDies ? heir : keeper).crash(0, false);
            if (heirDies) {
              throw new Killed();
            }
          }
          return request;
        };
    assertThatThrownBy(() -> takeOver(heir, options))
        .isInstanceOf(heirDies ? Killed.class : IOException.class);
    world.network.tampering = request -> request;
    world.oracle.powerCut();
  }

  private static void assertGoesOnAndAgreesWithItsImage(World world) throws IOException {
    world.breakNow(_ -> {});
    world.heal();
    rest(world);
    world.guest.readAll();
    world.guest.flush();
    assertThat(protection(world.a).state()).isEqualTo(State.REPLICATED);
    byte[] read = new byte[SharedStorage.BYTES];
    world.a.device().read(0, MemorySegment.ofArray(read));
    world.a.host.drain(DISK, _ -> {});
    assertThat(MemorySegment.ofArray(read).mismatch(world.storage.durableContent()))
        .as("the first offset at which the cache and the image differ")
        .isEqualTo(-1);
  }

  @ParameterizedTest
  @CsvSource({"0,false,false", "1,false,true", "2,true,true", "3,true,false"})
  void anOwnerComesBackAfterACopyThatNeverEnded(long seed, boolean heirDies, boolean recovers)
      throws IOException {
    World world = bootWithReplicaBehind(seed);
    // An owner that dies while it writes the image cannot tell later that another has written too.
    set(world, now -> now.withSequentialCutoffBytes(8192));
    world.guest.write(SharedStorage.SECTORS / 2, SharedStorage.SECTORS / 2);
    if (recovers) {
      world.a.crashAndRecover();
    } else {
      world.a.crash(0, false);
    }
    takeOverHalfWay(world, TakeoverOptions.DEFAULTS, heirDies);
    assertGoesOnAndAgreesWithItsImage(world);
  }

  @Test
  void aRunningOwnerOutlivesAFencedTakeoverThatFails() throws IOException {
    World world = bootWithReplicaBehind(0);
    takeOverHalfWay(world, FENCED, false);
    assertThatThrownBy(() -> world.a.device().flush()).hasMessageContaining("has begun to take");
    assertGoesOnAndAgreesWithItsImage(world);
  }

  @Test
  void nobodyPassesAnHeirThatMayStillBeWritingWithoutTheLock() throws IOException {
    World world = bootWithReplicaBehind(0);
    SimulatedHost keeper = keeper(world);
    takeOverHalfWay(world, FENCED, true);
    restart(world.a);
    assertThat(world.a.host.show(DISK).problem()).contains("without the image's lock", "--fenced");
    assertThatThrownBy(() -> takeOver(keeper, TakeoverOptions.DEFAULTS))
        .hasMessageContaining("without the image's lock");

    takeOver(world.a, FENCED);
    assertGoesOnAndAgreesWithItsImage(world);
  }

  @Test
  void anOwnerThatOutlivesATakeoverStillKnowsOfItsLoans() throws IOException {
    World world = boot(0, 0);
    world.a.setVmRunning(false);
    world.a.host.move(DISK, "b", new MoveOptions(Strategy.ON_DEMAND, null));
    world.guest.startOn(world.b);
    world.b.host.setOptions(DISK, now -> now.withReplicas(1));
    long onLoan = world.b.host.show(DISK).remoteDirtyBytes();
    Claim.read(image.toString()).withHeir(new Claim.Heir("c", false)).write(image.toString());
    assertThatThrownBy(() -> world.b.device().flush()).hasMessageContaining("has begun to take");

    world.b.step();
    assertThat(protection(world.b).state()).isEqualTo(State.DRAINING);
    assertThat(world.b.host.show(DISK).remoteDirtyBytes()).isPositive().isEqualTo(onLoan);
    rest(world);
    assertThat(protection(world.b).state()).isEqualTo(State.REPLICATED);
    assertThat(world.a.host.list()).isEmpty();
    world.guest.readAll();
  }
}
