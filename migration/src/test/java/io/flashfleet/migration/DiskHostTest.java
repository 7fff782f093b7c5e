package io.flashfleet.migration;

import static io.flashfleet.migration.RealHost.STAYS_DIRTY;
import static io.flashfleet.migration.RealHost.WRITE_THROUGH;
import static io.flashfleet.migration.RealHost.filled;
import static org.assertj.core.api.Assertions.assertThat;

import io.flashfleet.cache.WriteMode;
import io.flashfleet.migration.DiskInfo.State;
import io.flashfleet.migration.registry.MemoryRegistry;
import io.flashfleet.migration.state.DirectoryFiles;
import io.flashfleet.migration.state.DiskSpec;
import io.flashfleet.migration.state.StateFiles;
import io.flashfleet.storage.ImageFormat;
import io.flashfleet.storage.StorageException.Kind;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** One host's disks: attaching, restarting, and who may have an image. */
class DiskHostTest extends RealHosts {
  private static final byte[] DATA = filled(64 << 10, 7);

  private void attachDirty() throws IOException {
    a.attach(DISK, image, STAYS_DIRTY);
    a.write(DISK, 0, DATA);
  }

  @Test
  void servesItsDisksAgainWarmWhileZooKeeperIsDown() throws IOException {
    attachDirty();
    a.close();
    registry.setReachable(false);
    a.start();
    assertThat(a.read(DISK, 0, DATA.length)).isEqualTo(DATA);
    DiskInfo disk = a.host.show(DISK);
    assertThat(disk.spec().options()).isEqualTo(STAYS_DIRTY);
    assertThat(disk.stats().dirtyBytes()).isEqualTo(DATA.length);
    assertThat(disk.stats().readMissBytes()).isZero();
  }

  @Test
  void detachDrainsAndLeavesNothingBehind() throws IOException {
    attachDirty();
    a.used.add(DISK);
    assertRefused(Kind.IN_USE, "in use", () -> a.host.detach(DISK, false, _ -> {}));
    a.used.clear();
    a.host.detach(DISK, false, _ -> {});
    assertThat(Files.readAllBytes(image)).startsWith(DATA);
    assertThat(a.host.list()).isEmpty();
    assertThat(registry.ownerOf(DISK)).isEmpty();
    assertThat(directory.resolve(".vm1.raw.flashfleet")).doesNotExist();
    assertThat(a.state.toFile().list()).containsExactlyInAnyOrder("host.json", "lock");
    assertThat(b.start().attach(DISK, image, WRITE_THROUGH).epoch()).isEqualTo(2);
  }

  @Test
  void anOrdinaryStopDrainsInTheBackgroundAndKeepsTheCache() throws IOException {
    attachDirty();
    a.host.release(DISK);
    eventually().until(() -> a.host.show(DISK).stats().dirtyBytes() == 0);
    assertThat(Files.readAllBytes(image)).startsWith(DATA);
    assertThat(a.host.show(DISK).stats().cachedBytes()).isEqualTo(DATA.length);
    a.host.start(DISK);
    assertThat(a.host.disks().named(DISK).served.export.cached().options()).isEqualTo(STAYS_DIRTY);
  }

  @Test
  void refusesToAttachElsewhereWhileDirtyDataIsOutstanding() throws IOException {
    attachDirty();
    b.start();
    assertRefused(Kind.IN_USE, "", () -> b.attach("other", image, WRITE_THROUGH));
    a.close();
    assertRefused(Kind.IN_USE, "agent a", () -> b.attach(DISK, image, WRITE_THROUGH));
    Path alias = Files.createSymbolicLink(directory.resolve("alias.raw"), image);
    try (RealHost stranger = new RealHost(directory, "c", new MemoryRegistry()).start()) {
      assertRefused(
          Kind.IN_USE,
          "agent a may hold dirty data",
          () -> stranger.attach("other", alias, WRITE_THROUGH));
    }
    assertThat(a.start().read(DISK, 0, DATA.length)).isEqualTo(DATA);
  }

  @Test
  void aHostWhoseClaimWasOverriddenNeverWritesTheImageAgain() throws IOException {
    attachDirty();
    a.close();
    b.start();
    b.host.attach(new DiskSpec("other", image.toString(), ImageFormat.RAW, WRITE_THROUGH), true);
    b.write("other", 0, filled(4096, 9));
    b.host.detach("other", false, _ -> {});

    assertThat(Recovery.run(a.flash, (_, _) -> {}))
        .singleElement()
        .satisfies(outcome -> assertThat(outcome.problem()).contains("agent b has since taken"));
    assertThat(a.start().host.show(DISK).state()).isEqualTo(State.FAILED);
    assertRefused(Kind.IN_USE, "--discard-dirty", () -> a.host.drain(DISK, _ -> {}));
    a.host.detach(DISK, true, _ -> {});
    assertThat(Files.readAllBytes(image)).startsWith(filled(4096, 9));
  }

  @Test
  void anImageThatWasUsedElsewhereMeanwhileIsNotServedFromOldBlocks() throws IOException {
    attachDirty();
    a.host.drain(DISK, _ -> {});
    a.close();
    b.start().attach("other", image, WRITE_THROUGH);
    b.write("other", 0, filled(4096, 9));
    b.host.detach("other", false, _ -> {});
    assertThat(a.start().read(DISK, 0, 4096)).isEqualTo(filled(4096, 9));
  }

  @Test
  void aDamagedClaimStopsItsDiskUntilAnOperatorDecides() throws IOException {
    attachDirty();
    a.close();
    Path claim = Files.writeString(directory.resolve(".vm1.raw.flashfleet"), "{");
    assertThat(a.start().host.show(DISK).problem()).contains(claim.toString(), "delete it");
    Files.delete(claim);
    eventually().until(() -> a.host.show(DISK).state() == State.OWNED);
    assertThat(a.read(DISK, 0, DATA.length)).isEqualTo(DATA);

    Files.writeString(claim, "{");
    a.host.detach(DISK, false, _ -> {});
    assertRefused(Kind.IO, "--discard-dirty", () -> a.attach(DISK, image, WRITE_THROUGH));
  }

  @Test
  void leavingWriteBackFreesTheImageOnceItIsClean() throws IOException {
    attachDirty();
    a.host.setOptions(DISK, options -> options.withMode(WriteMode.WRITE_THROUGH));
    a.host.drain(DISK, _ -> {});
    Path claim = directory.resolve(".vm1.raw.flashfleet");
    eventually().until(() -> Files.readString(claim).contains("\"dirty\" : false"));
    a.host.setOptions(DISK, options -> options.withMode(WriteMode.WRITE_BACK));
    assertThat(claim).content().contains("\"dirty\" : true");
  }

  @Test
  void blankFlashStopsOnlyTheDisksThatMayHaveBeenDirty() throws IOException {
    attachDirty();
    a.attach("vm2", RealHost.rawImage(directory.resolve("vm2.raw"), 1 << 20), WRITE_THROUGH);
    a.write("vm2", 0, DATA);
    a.close();
    Files.delete(a.flash);
    a.start();
    assertThat(a.read("vm2", 0, DATA.length)).isEqualTo(DATA);
    assertThat(a.host.show(DISK).problem()).contains("blank", "--discard-dirty");
    assertRefused(Kind.IO, "blank", () -> a.host.detach(DISK, false, _ -> {}));
    a.host.detach(DISK, true, _ -> {});
    assertThat(a.attach(DISK, image, STAYS_DIRTY).state()).isEqualTo(State.OWNED);
  }

  @Test
  void aMissingImageHarmsNoOtherDiskAndIsServedWhenItReturns() throws IOException {
    attachDirty();
    a.attach("vm2", RealHost.rawImage(directory.resolve("vm2.raw"), 1 << 20), WRITE_THROUGH);
    a.close();
    Path away = Files.move(image, directory.resolve("away"));
    a.start();
    assertThat(a.host.list())
        .extracting(DiskInfo::state)
        .containsExactly(State.FAILED, State.OWNED);
    Files.move(away, image);
    eventually().until(() -> a.host.show(DISK).state() == State.OWNED);
    assertThat(a.read(DISK, 0, DATA.length)).isEqualTo(DATA);
  }

  @ParameterizedTest
  @ValueSource(
      strings = {"", "{\"version\": 1}", "{\"version\": 2}", "[1]", "{\"version\": 1, \"sp"})
  void anUnreadableRecordIsReportedAndItsDirtyDataKept(String content) throws IOException {
    attachDirty();
    a.attach("vm2", RealHost.rawImage(directory.resolve("vm2.raw"), 1 << 20), WRITE_THROUGH);
    a.close();
    Path record = a.state.resolve("vm1.disk");
    byte[] good = Files.readAllBytes(record);
    Files.writeString(record, content);
    a.start();
    boolean newer = content.contains("2");
    assertRefused(
        newer ? Kind.UNSUPPORTED : Kind.IO, newer ? "upgrade" : "damaged", () -> a.host.show(DISK));
    assertThat(a.host.show("vm2").state()).isEqualTo(State.OWNED);
    assertThat(a.host.strayLayers()).hasSize(1);
    a.close();
    Files.write(record, good);
    assertThat(a.start().read(DISK, 0, DATA.length)).isEqualTo(DATA);
  }

  @Test
  void refusesBadAttachmentsAndKeepsNoTraceOfThem() throws IOException {
    for (String name : List.of("", "../x", ".hidden", "a b", "x".repeat(129))) {
      assertRefused(Kind.INVALID, "name", () -> a.attach(name, image, WRITE_THROUGH));
    }
    Path missing = directory.resolve("missing.raw");
    assertRefused(Kind.NOT_FOUND, "missing.raw", () -> a.attach(DISK, missing, WRITE_THROUGH));
    assertThat(registry.ownerOf(DISK)).isEmpty();
    a.attach(DISK, image, WRITE_THROUGH);
    assertRefused(Kind.IN_USE, "already attached", () -> a.attach(DISK, image, WRITE_THROUGH));
    assertRefused(Kind.IN_USE, "as disk vm1", () -> a.attach("vm2", image, WRITE_THROUGH));
    assertRefused(Kind.NOT_FOUND, "no disk vm2", () -> a.host.drain("vm2", _ -> {}));
    assertThat(a.host.list()).hasSize(1);
  }

  @Test
  void aStateDirectoryServesOneAgentUnderOneName() throws IOException {
    a.attach(DISK, image, WRITE_THROUGH);
    Files.createSymbolicLink(b.state, a.state);
    assertRefused(Kind.IN_USE, "another agent", b::start);
    a.close();
    assertRefused(Kind.INVALID, "--name a", b::start);
  }

  @Test
  void aStateDirectoryThatHasBeenLetGoIsNotWritten() throws IOException {
    StateFiles files = DirectoryFiles.open(b.state);
    files.close();

    assertRefused(Kind.IO, "is stopping", () -> files.replace("late", new byte[1]));
    assertThat(b.state.resolve("late")).doesNotExist();
  }
}
