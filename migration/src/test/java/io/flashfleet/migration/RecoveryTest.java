package io.flashfleet.migration;

import static io.flashfleet.migration.RealHost.STAYS_DIRTY;
import static io.flashfleet.migration.RealHost.filled;
import static org.assertj.core.api.Assertions.assertThat;

import io.flashfleet.cache.CachedDisk;
import io.flashfleet.cache.FlashCache;
import io.flashfleet.cache.WriteMode;
import io.flashfleet.migration.DiskInfo.State;
import io.flashfleet.migration.Recovery.Outcome;
import io.flashfleet.migration.offline.OfflineRecovery;
import io.flashfleet.migration.ownership.Origin;
import io.flashfleet.migration.ownership.StateDirectory;
import io.flashfleet.storage.Image;
import io.flashfleet.storage.ImageFormat;
import io.flashfleet.storage.StorageException.Kind;
import io.flashfleet.storage.sim.Faults;
import io.flashfleet.storage.sim.SimulatedMedium;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.nio.file.Files;
import java.util.List;
import java.util.UUID;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

class RecoveryTest extends RealHosts {
  private static final byte[] OLD = filled(64 << 10, 1);
  private static final byte[] NEW = filled(4096, 2);

  @BeforeEach
  void makeDirty() throws IOException {
    a.attach(DISK, image, STAYS_DIRTY);
    a.write(DISK, 0, OLD);
  }

  private List<Outcome> recover(RealHost host, boolean hasState) throws IOException {
    host.close();
    if (hasState) {
      return Recovery.run(host.flash, (_, _) -> {});
    }
    Files.move(host.state, directory.resolve("lost"));
    List<Outcome> outcomes = Recovery.run(host.flash, (_, _) -> {});
    Files.move(directory.resolve("lost"), host.state);
    return outcomes;
  }

  @ParameterizedTest
  @ValueSource(booleans = {true, false})
  void completesTheImageAndFreesIt(boolean hasState) throws IOException {
    assertThat(recover(a, hasState))
        .containsExactly(new Outcome(DISK, image.toString(), OLD.length, null));
    assertThat(Files.readAllBytes(image)).startsWith(OLD);
    assertThat(recover(a, hasState)).isEmpty();
    assertThat(b.start().attach("other", image, STAYS_DIRTY).state()).isEqualTo(State.OWNED);
  }

  @Test
  void letsTheAgentStartOnNewFlash() throws IOException {
    recover(a, true);
    Files.delete(a.flash);
    assertThat(a.start().read(DISK, 0, OLD.length)).isEqualTo(OLD);
  }

  @Test
  void doesNotCallAnImageCompleteWhoseDataIsOnAnotherFlash() throws IOException {
    a.close();
    Files.delete(a.flash);
    assertThat(recover(a.start(), true))
        .singleElement()
        .satisfies(outcome -> assertThat(outcome.problem()).contains("another flash"));
  }

  /** A simulated image, like a block device, has no claim to show that it has been reattached. */
  @Test
  void anOldFlashNeverOverwritesAnImageThatWasAttachedAgain() throws IOException {
    World world = new World(1, ImageFormat.RAW);
    world.boot(WriteMode.WRITE_BACK);
    world.a.process.kill();
    Faults tool = new Faults();
    Origin givenUp =
        new Origin("earlier", UUID.randomUUID(), 1, "simulated", ImageFormat.RAW, null, null);
    try (FlashCache old = FlashCache.simulate(new SimulatedMedium(1 << 20, 1).open(), () -> 0)) {
      Image then = new SimulatedMedium(SharedStorage.BYTES, 1).open();
      try (CachedDisk disk = old.attach("earlier@1", givenUp.encode(), then, STAYS_DIRTY)) {
        disk.write(0, MemorySegment.ofArray(OLD));
      }
      StateDirectory state = new StateDirectory(world.a.files.open(tool, () -> {}));
      assertThat(
              new OfflineRecovery(
                      old,
                      state,
                      world.storage.reachedBy(world.a, tool, () -> {}),
                      world,
                      null,
                      RecoveryOptions.DEFAULTS,
                      (_, _) -> {})
                  .run())
          .filteredOn(outcome -> outcome.disk().equals("earlier"))
          .singleElement()
          .satisfies(outcome -> assertThat(outcome.writtenBytes()).isZero())
          .satisfies(outcome -> assertThat(outcome.problem()).contains("as disk vm1"));
    }
  }

  @Test
  void refusesFlashThatAnAgentIsUsing() {
    assertRefused(Kind.IN_USE, "", () -> Recovery.run(a.flash, (_, _) -> {}));
  }

  @ParameterizedTest
  @ValueSource(booleans = {true, false})
  void afterAHandoverNeitherEndLosesOrOverwritesAnything(boolean hasState) throws IOException {
    b.start();
    a.host.move(DISK, "b", new MoveOptions(Strategy.ON_DEMAND, null));
    b.write(DISK, 0, NEW);

    assertThat(recover(b, hasState))
        .singleElement()
        .satisfies(outcome -> assertThat(outcome.writtenBytes()).isEqualTo(NEW.length))
        .satisfies(outcome -> assertThat(outcome.problem()).contains("former owner"));
    byte[] partial = Files.readAllBytes(image);
    assertThat(partial).startsWith(NEW);
    assertThat(recover(a, hasState))
        .singleElement()
        .satisfies(outcome -> assertThat(outcome.problem()).contains("handed to"));
    assertThat(image).hasBinaryContent(partial);

    a.start();
    b.start().host.drain(DISK, _ -> {});
    byte[] expected = OLD.clone();
    System.arraycopy(NEW, 0, expected, 0, NEW.length);
    assertThat(Files.readAllBytes(image)).startsWith(expected);
  }
}
