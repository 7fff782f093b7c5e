package io.flashfleet.migration;

import static org.assertj.core.api.Assertions.assertThat;

import io.flashfleet.cache.DiskOptions;
import io.flashfleet.cache.JournalMode;
import io.flashfleet.cache.JournalStats;
import io.flashfleet.migration.state.DiskSpec;
import io.flashfleet.storage.ImageFormat;
import io.flashfleet.storage.StorageException.Kind;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

class JournalDeviceTest extends RealHosts {
  private static final String DEVICE = "vm1.journal";
  private static final DiskOptions OPTIONS = RealHost.WRITE_THROUGH.withJournal(JournalMode.DEVICE);
  private static final byte[] LOG = RealHost.filled(64 << 10, 7);

  private Path spill;

  @BeforeEach
  void logSomething() throws IOException {
    spill = directory.resolve("vm1.raw.journal");
    a.host.attach(spec(DISK, image), new JournalDevice(null, 8 << 20), false);
    a.write(DEVICE, 0, LOG);
    a.exports.device(DEVICE).flush();
  }

  @Test
  void theLogStaysOnFlashInWriteThroughUntilADrain() throws IOException {
    assertThat(spill).hasBinaryContent(new byte[8 << 20]);
    assertThat(a.host.show(DISK).stats().journal())
        .isEqualTo(new JournalStats(0, LOG.length, 0, 0));

    a.host.drain(DISK, _ -> {});

    assertSpilled();
    assertThat(a.host.show(DISK).stats().journal().backendWrittenBytes()).isEqualTo(LOG.length);
  }

  @Test
  void afterADetachTheDiskStartsElsewhereWithItsLog() throws IOException {
    a.host.detach(DISK, false, _ -> {});
    assertThat(a.host.list()).isEmpty();

    b.start().attach(DISK, image, OPTIONS);

    assertThat(b.read(DEVICE, 0, LOG.length)).isEqualTo(LOG);
    assertThat(b.host.show(DEVICE).sizeBytes()).isEqualTo(8 << 20);
  }

  @Test
  void recoverSpillsIt() throws IOException {
    a.close();
    assertThat(Recovery.run(a.flash, (_, _) -> {})).allMatch(outcome -> outcome.problem() == null);
    assertSpilled();
  }

  @Test
  void aStoppedVmSpillsIt() throws IOException {
    a.host.release(DISK);
    eventually().untilAsserted(this::assertSpilled);
  }

  @Test
  void itOutlastsARestart() throws IOException {
    a.close();
    assertThat(a.start().read(DEVICE, 0, LOG.length)).isEqualTo(LOG);
    assertThat(a.host.show(DEVICE).stats().dirtyBytes()).isEqualTo(LOG.length);
  }

  @Test
  void itSpillsWhenFlashIsShort() throws IOException {
    Path other = RealHost.rawImage(directory.resolve("other.raw"), IMAGE_BYTES);
    a.host.attach(spec("other", other), new JournalDevice(null, 64 << 20), false);
    for (int mebibyte = 0; mebibyte < 64; mebibyte++) {
      a.write("other.journal", (long) mebibyte << 20, RealHost.filled(1 << 20, mebibyte));
    }
    for (int mebibyte = 0; mebibyte < 64; mebibyte++) {
      assertThat(a.read("other.journal", (long) mebibyte << 20, 8192)).containsOnly(mebibyte);
    }
    assertThat(a.host.show("other").stats().journal().backendWrittenBytes()).isPositive();
  }

  @ParameterizedTest
  @ValueSource(strings = {"move", "start", "migrate"})
  void itFollowsItsDiskWithoutSpilling(String how) throws IOException {
    b.start();
    switch (how) {
      case "move" -> a.host.move(DISK, "b", MoveOptions.DEFAULTS);
      case "start" -> b.host.start(DISK);
      default -> {
        b.host.expect(DISK, MoveOptions.DEFAULTS);
        assertThat(b.read(DEVICE, 0, LOG.length)).isEqualTo(LOG);
        a.host.release(DISK);
      }
    }

    assertThat(b.host.list()).hasSize(2).allMatch(disk -> disk.state() == DiskInfo.State.OWNED);
    assertThat(b.read(DEVICE, 0, LOG.length)).isEqualTo(LOG);
    eventually().until(() -> a.host.list().isEmpty());
    assertThat(spill).hasBinaryContent(new byte[8 << 20]);
  }

  @Test
  void aCancelledMigrationLeavesBothWhereTheyWere() throws IOException {
    b.start().host.expect(DISK, MoveOptions.DEFAULTS);
    b.host.release(DISK);

    assertThat(b.host.list()).isEmpty();
    assertThat(a.host.list()).hasSize(2).allMatch(disk -> disk.state() == DiskInfo.State.OWNED);
  }

  @Test
  void aDiskIsNotExpectedWithoutIt() throws IOException {
    a.host.detach(DEVICE, true, _ -> {});
    b.start();

    assertRefused(
        Kind.INVALID, "lacks its journal", () -> b.host.expect(DISK, MoveOptions.DEFAULTS));
    assertThat(a.host.show(DISK).state()).isEqualTo(DiskInfo.State.OWNED);
  }

  @Test
  void itIsNeverTakenFromAGuestOrFromItsDisk() throws IOException {
    b.start();
    assertRefused(Kind.IN_USE, "--journal off", () -> a.host.detach(DEVICE, false, _ -> {}));
    assertRefused(Kind.IN_USE, "moves both", () -> a.host.move(DEVICE, "b", MoveOptions.DEFAULTS));
    a.used.add(DEVICE);
    assertRefused(Kind.IN_USE, "in use", () -> set(JournalMode.AUTO));
    assertRefused(Kind.IN_USE, "in use", () -> a.host.detach(DISK, false, _ -> {}));
    assertRefused(Kind.IN_USE, "in use", () -> a.host.move(DISK, "b", MoveOptions.DEFAULTS));

    assertThat(a.host.list()).hasSize(2).allMatch(disk -> disk.state() == DiskInfo.State.OWNED);
  }

  @Test
  void itCanBeSetOffAndOnAgain() throws IOException {
    set(JournalMode.OFF);
    assertThat(a.host.list()).hasSize(1);
    assertSpilled();

    set(JournalMode.DEVICE);
    set(JournalMode.DEVICE);
    assertThat(a.read(DEVICE, 0, LOG.length)).isEqualTo(LOG);
  }

  @Test
  void aDeviceThatCannotBeHadLeavesNothingAttached(@TempDir Path outside) throws IOException {
    a.host.detach(DISK, false, _ -> {});
    JournalDevice larger = new JournalDevice(null, 16 << 20);
    JournalDevice astray = new JournalDevice(outside.resolve("spill").toString(), 0);

    assertRefused(
        Kind.INVALID, "may hold a journal", () -> a.host.attach(spec(DISK, image), larger, false));
    assertRefused(
        Kind.NOT_PERMITTED, "image roots", () -> a.host.attach(spec(DISK, image), astray, false));

    assertThat(a.host.list()).isEmpty();
    assertThat(outside).isEmptyDirectory();
    assertSpilled();
  }

  private void set(JournalMode journal) throws IOException {
    a.host.setOptions(DISK, options -> options.withJournal(journal));
  }

  private void assertSpilled() throws IOException {
    assertThat(Files.readAllBytes(spill)).startsWith(LOG);
  }

  private static DiskSpec spec(String name, Path image) {
    return new DiskSpec(name, image.toString(), ImageFormat.RAW, OPTIONS);
  }
}
