package io.flashfleet.migration;

import static io.flashfleet.migration.World.DISK;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.flashfleet.cache.WriteMode;
import io.flashfleet.storage.ImageFormat;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.time.Duration;
import org.junit.jupiter.api.Test;

/** Failures that last, and long waits, each in a {@link World} of its own. */
class SimulatedFailuresTest {
  @Test
  void aDiskThatWritesThroughCanLeaveFailedFlash() throws IOException {
    World world = new World(1, ImageFormat.RAW);
    world.boot(WriteMode.WRITE_THROUGH);
    world.a.failFlash();
    world.live(10, true);
    assertThat(world.a.host.show(DISK).problem()).contains("the flash has failed");
    Scenario.LIVE_MIGRATION.play(world, MoveOptions.DEFAULTS);
    world.settle();
    world.breakNow(_ -> world.a.crash(0, false));
    world.finish(false);
  }

  @Test
  void flashThatFailedUnderAWriteThroughDiskIsNotBelievedAgain() throws IOException {
    World world = new World(1, ImageFormat.RAW);
    world.boot(WriteMode.WRITE_THROUGH);
    world.guest.readAll();
    world.a.failFlash();
    world.guest.write(0, SharedStorage.SECTORS);
    world.breakNow(_ -> world.a.crash(0, false));
    world.finish(false);
  }

  @Test
  void aWriteBackDiskOnFailedFlashStopsAndCanBeDiscarded() throws IOException {
    World world = new World(1, ImageFormat.RAW);
    world.boot(WriteMode.WRITE_BACK);
    world.a.failFlash();
    MemorySegment block = MemorySegment.ofArray(new byte[4096]);
    assertThatThrownBy(() -> world.a.device().write(0, block))
        .hasMessageContaining("--discard-dirty");
    assertThat(world.a.host.show(DISK).state()).isEqualTo(DiskInfo.State.FAILED);
    world.a.setVmRunning(false);
    assertThatThrownBy(() -> world.a.host.detach(DISK, false, _ -> {}))
        .hasMessageContaining("flash");
    assertThatThrownBy(() -> world.a.host.move(DISK, "b", MoveOptions.DEFAULTS))
        .hasMessageContaining("flash");
    world.a.host.detach(DISK, true, _ -> {});
    world.breakNow(_ -> world.a.crash(0, false));
    world.heal();
    assertThat(world.a.host.list()).isEmpty();
    assertThat(world.a.cache.layers()).isEmpty();
  }

  @Test
  void aReadOfABlockOnAnUnreachableSourceWaitsAndThenFails() throws IOException {
    World world = new World(1, ImageFormat.RAW);
    world.boot(WriteMode.WRITE_BACK);
    world.guest.write(0, 8);
    world.a.setVmRunning(false);
    world.a.host.move(DISK, "b", new MoveOptions(Strategy.ON_DEMAND, null));
    world.guest.startOn(world.b);
    world.breakNow(_ -> world.network.setCut(true));
    long beforeNs = world.nowNs();
    assertThatThrownBy(() -> world.b.device().read(0, MemorySegment.ofArray(new byte[512])))
        .hasMessageContaining("cannot reach");
    assertThat(Duration.ofNanos(world.nowNs() - beforeNs).toSeconds()).isEqualTo(60);
    world.finish(true);
  }

  /** At one of these steps the destination owns the disk, but has yet to give it a layer. */
  @Test
  void recoveryKnowsOfLoansRightAfterTheHandover() throws IOException {
    Run run = Run.of(Scenario.MOVED_WHILE_IDLE, 4);
    for (int step = 0; step < 40; step++) {
      run.with(Fault.KILL_AND_RECOVER_OFFLINE, step).play();
    }
  }

  @Test
  void aDrainSucceedsIfItsLoanIsSettledMeanwhile() throws IOException {
    World world = new World(1, ImageFormat.RAW);
    world.boot(WriteMode.WRITE_BACK);
    world.a.setVmRunning(false);
    world.a.host.move(DISK, "b", new MoveOptions(Strategy.ON_DEMAND, null));
    world.b.host.setOptions(DISK, options -> options.withMode(WriteMode.WRITE_AROUND));
    world.guest.startOn(world.b);
    world.network.meanwhile =
        _ -> {
          world.guest.write(0, SharedStorage.SECTORS);
          world.b.step();
          assertThat(world.a.host.list()).isEmpty();
        };
    world.finish(true);
  }

  @Test
  void anExpectationThatNoVmUsesIsWithdrawn() throws IOException {
    World world = new World(1, ImageFormat.RAW);
    world.boot(WriteMode.WRITE_BACK);
    world.b.host.expect(DISK, MoveOptions.DEFAULTS);
    world.settle();
    assertThat(world.a.host.show(DISK).state()).isEqualTo(DiskInfo.State.OUTGOING);
    world.sleep(Duration.ofMinutes(15).toNanos());
    world.finish(false);
  }

  @Test
  void anOfferThatItsDestinationNeverRecordedIsWithdrawn() throws IOException {
    for (int step = 0; step < 6; step++) {
      World world = new World(1, ImageFormat.RAW);
      world.boot(WriteMode.WRITE_BACK);
      world.strike(step, Fault.KILL_B.strike);
      world.attempt(() -> world.b.host.expect(DISK, MoveOptions.DEFAULTS));
      world.settle();
      world.sleep(Duration.ofMinutes(15).toNanos());
      world.finish(false);
    }
  }
}
