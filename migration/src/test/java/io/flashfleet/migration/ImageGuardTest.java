package io.flashfleet.migration;

import static io.flashfleet.migration.RealHost.STAYS_DIRTY;
import static io.flashfleet.migration.RealHost.WRITE_THROUGH;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatIOException;

import io.flashfleet.cache.CachedDisk;
import io.flashfleet.cache.Cleaning;
import io.flashfleet.cache.DiskOptions;
import io.flashfleet.cache.JournalMode;
import io.flashfleet.migration.image.RegisteredClaims;
import io.flashfleet.migration.image.WriteLease;
import io.flashfleet.migration.offline.DirtyImages;
import io.flashfleet.migration.state.DiskSpec;
import io.flashfleet.migration.state.VersionedJson;
import io.flashfleet.storage.ImageBackend;
import io.flashfleet.storage.ImageFormat;
import io.flashfleet.storage.StorageException.Kind;
import io.flashfleet.storage.Tools;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardCopyOption;
import java.nio.file.StandardOpenOption;
import java.time.Instant;
import java.util.List;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** What the guard notices on real files, and what it must let pass. */
class ImageGuardTest extends RealHosts {
  private static final byte[] DATA = RealHost.filled(64 << 10, 2);
  private static final byte[] FOREIGN = RealHost.filled(4096, 7);

  private void attachDirty(DiskOptions options) throws IOException {
    a.attach(DISK, image, options);
    writeDurably(DISK);
  }

  private void writeDurably(String disk) throws IOException {
    a.write(disk, 0, DATA);
    a.exports.device(disk).flush();
  }

  private static void overwrite(Path file) throws IOException {
    Files.write(file, FOREIGN, StandardOpenOption.WRITE);
  }

  private void forgetImageRecords() throws IOException {
    Files.delete(a.state.resolve(DISK + ".image"));
    Files.deleteIfExists(a.state.resolve(DISK + ".lease"));
  }

  @Test
  void aWriteUnderARunningGuestStopsItsDisk() throws IOException {
    a.used.add(DISK);
    attachDirty(STAYS_DIRTY);

    overwrite(image);

    eventually().until(() -> a.host.show(DISK).state() == DiskInfo.State.FAILED);
    assertRefused(Kind.IO, "written by something else", () -> a.read(DISK, 0, 512));
    a.host.reopen(DISK, new ReopenOptions(null, false, true));
    assertThat(a.read(DISK, 0, DATA.length)).isEqualTo(DATA);
  }

  @Test
  void theCleanerLooksBeforeItWrites() throws IOException {
    attachDirty(STAYS_DIRTY);
    CachedDisk cached = a.host.disks().named(DISK).served.export.cached();

    overwrite(image);

    assertThatIOException().isThrownBy(() -> cached.drain(_ -> {}));
    assertThat(Files.readAllBytes(image)).startsWith(FOREIGN);
  }

  @Test
  void anImageThatIsPutBackIsServedAgainUnasked() throws IOException {
    attachDirty(STAYS_DIRTY);
    Path aside = Files.move(image, directory.resolve("aside"));
    eventually().until(() -> a.host.show(DISK).state() == DiskInfo.State.FAILED);

    Files.move(aside, image);

    eventually().until(() -> a.host.show(DISK).state() == DiskInfo.State.OWNED);
    assertThat(a.read(DISK, 0, DATA.length)).isEqualTo(DATA);
  }

  @Test
  void aDiskThatHasNotStoppedKeepsItsDirtyData() throws IOException {
    attachDirty(STAYS_DIRTY);

    assertRefused(
        Kind.INVALID,
        "has not stopped",
        () -> a.host.reopen(DISK, new ReopenOptions(null, true, false)));

    assertThat(a.read(DISK, 0, DATA.length)).isEqualTo(DATA);
  }

  @Test
  void aBaseIsGuardedLikeItsOverlay() throws IOException {
    Path overlay = directory.resolve("overlay.qcow2");
    Tools.run("qemu-img", "create", "-f", "qcow2", "-b", image, "-F", "raw", overlay);
    a.host.attach(new DiskSpec(DISK, overlay.toString(), ImageFormat.QCOW2, STAYS_DIRTY), false);
    writeDurably(DISK);

    Tools.run("chmod", "400", image);
    a.close();
    assertThat(a.start().read(DISK, 0, DATA.length)).isEqualTo(DATA);
    Files.move(
        RealHost.rawImage(directory.resolve("next"), IMAGE_BYTES),
        image,
        StandardCopyOption.REPLACE_EXISTING);

    assertRefused(Kind.IO, image + " has been replaced", () -> a.host.drain(DISK, _ -> {}));
  }

  @Test
  void aRenamedBaseIsNeverTakenForTheTopLayer() throws IOException {
    Path base = directory.resolve("base.qcow2");
    Path overlay = directory.resolve("overlay.qcow2");
    Tools.run("qemu-img", "create", "-f", "qcow2", base, "8M");
    Tools.run("qemu-img", "create", "-f", "qcow2", "-b", base, "-F", "qcow2", overlay);
    a.host.attach(new DiskSpec(DISK, overlay.toString(), ImageFormat.QCOW2, STAYS_DIRTY), false);
    writeDurably(DISK);
    Path renamed = Files.move(base, directory.resolve("renamed.qcow2"));

    assertRefused(Kind.NOT_FOUND, "qemu-img rebase -u", () -> a.host.drain(DISK, _ -> {}));
    assertRefused(
        Kind.INVALID,
        "is a backing file",
        () -> a.host.reopen(DISK, new ReopenOptions(renamed.toString(), false, true)));
    Tools.run("qemu-img", "rebase", "-u", "-b", renamed, "-F", "qcow2", overlay);
    a.host.reopen(DISK, new ReopenOptions(null, false, true));

    assertThat(a.read(DISK, 0, DATA.length)).isEqualTo(DATA);
  }

  @Test
  void oneWriteIsEnoughToBoundTheLease() throws IOException {
    a.attach(DISK, image, WRITE_THROUGH);
    a.write(DISK, 0, DATA);
    Instant written = Files.getLastModifiedTime(image).toInstant();

    WriteLease lease =
        VersionedJson.decode(
            Files.readAllBytes(a.state.resolve(DISK + ".lease")), WriteLease.class, "the lease");

    assertThat(Instant.EPOCH.plusNanos(lease.untilNs())).isBefore(written.plusSeconds(60));
  }

  @Test
  void aRecoveryWithNothingToWriteDoesNotAdoptAnotherImage() throws IOException {
    a.used.add(DISK);
    a.attach(DISK, image, STAYS_DIRTY);
    byte[] record = Files.readAllBytes(a.state.resolve(DISK + ".disk"));
    a.close();
    // As a kill would have left it.
    Files.write(a.state.resolve(DISK + ".disk"), record);
    Files.move(
        RealHost.rawImage(directory.resolve("next"), IMAGE_BYTES),
        image,
        StandardCopyOption.REPLACE_EXISTING);

    assertThat(Recovery.run(a.flash, (_, _) -> {})).allMatch(outcome -> outcome.problem() == null);

    assertThat(a.start().host.show(DISK).problem()).contains("has been replaced");
  }

  @Test
  void aJournalFileIsGuardedAndHandedBackWithItsDisk() throws IOException {
    attachDirty(STAYS_DIRTY.withJournal(JournalMode.DEVICE));
    String device = JournalDevice.nameOf(DISK);
    Path file = Path.of(JournalDevice.fileBeside(image.toString()));
    writeDurably(device);
    overwrite(file);
    assertRefused(Kind.IO, "`disk reopen " + device, () -> a.host.drain(DISK, _ -> {}));
    a.host.reopen(device, new ReopenOptions(null, true, false));

    a.host.release(DISK);
    a.host.drain(DISK, _ -> {});

    Tools.run("qemu-io", "-f", "raw", "-c", "read -P 7 0 4k", "-c", "write -P 9 0 4k", file);
    a.host.start(DISK);
    assertThat(a.read(device, 0, 4096)).containsOnly(9);
  }

  @Test
  void aStoppedDiskThatMovesIsHandedBackAtItsDestination() throws IOException {
    attachDirty(STAYS_DIRTY);
    a.host.release(DISK);
    a.host.drain(DISK, _ -> {});
    b.start();
    String key = ImageBackend.at(image.toString()).examine().identity().key();
    eventually().until(() -> new RegisteredClaims(registry).findLive(key).isHandedBack());
    assertRefused(
        Kind.IN_USE, "already attached as disk vm1", () -> b.attach("other", image, WRITE_THROUGH));

    a.host.move(DISK, "b", MoveOptions.DEFAULTS);

    eventually().until(() -> b.host.show(DISK).isHandedBack());
    Tools.run("qemu-io", "-f", "raw", "-c", "read -P 2 0 64k", "-c", "write -P 7 0 4k", image);
    a.host.start(DISK);
    assertThat(a.read(DISK, 0, 4096)).isEqualTo(FOREIGN);
  }

  @Test
  void aStoppedDiskIsDetachedEvenIfItsImageIsGone() throws IOException {
    attachDirty(STAYS_DIRTY);
    a.host.release(DISK);
    a.host.drain(DISK, _ -> {});
    Files.delete(image);

    a.host.detach(DISK, false, _ -> {});

    assertThat(directory.resolve(".vm1.raw.flashfleet")).doesNotExist();
  }

  @Test
  void aTakeoverSparesAnImageThatWasRestored() throws IOException {
    b.start();
    attachDirty(STAYS_DIRTY.withReplicas(1));
    a.close();
    overwrite(image);

    assertRefused(
        Kind.NOT_PERMITTED,
        "since its owner last saw it",
        () -> b.host.takeOver(DISK, new TakeoverOptions(true, false), _ -> {}));
    b.host.takeOver(DISK, new TakeoverOptions(true, true), _ -> {});

    assertThat(b.read(DISK, 0, 8192)).startsWith(FOREIGN).endsWith(0);
  }

  @Test
  void aDiskWithNoImageRecordGetsOneAndKeepsItsDirtyData() throws IOException {
    attachDirty(STAYS_DIRTY);
    a.close();
    forgetImageRecords();
    Tools.run("chmod", "600", image);

    assertThat(a.start().host.show(DISK).stats().dirtyBytes()).isEqualTo(DATA.length);

    assertThat(a.read(DISK, 0, DATA.length)).isEqualTo(DATA);
    assertThat(a.state.resolve(DISK + ".image")).exists();
  }

  @Test
  void aDiskWithNoImageRecordIsStillGuardedByItsStamp() throws IOException {
    attachDirty(STAYS_DIRTY);
    a.close();
    forgetImageRecords();
    overwrite(image);

    assertThat(a.start().host.show(DISK).problem()).contains("written by something else");
  }

  @Test
  void aDamagedImageRecordStopsTheDiskUntilTheOperatorVouches() throws IOException {
    attachDirty(STAYS_DIRTY);
    a.close();
    Files.writeString(a.state.resolve(DISK + ".image"), "{");

    assertThat(a.start().host.show(DISK).problem()).contains("`disk reopen vm1 --force`");
    a.host.reopen(DISK, new ReopenOptions(null, false, true));

    assertThat(a.read(DISK, 0, DATA.length)).isEqualTo(DATA);
  }

  @Test
  void aRestoreDuringTheDrainIsNeverPassedOffAsWhole() throws IOException {
    Path backup = Files.write(directory.resolve("backup.raw"), RealHost.filled(IMAGE_BYTES, 9));
    attachDirty(STAYS_DIRTY);
    a.host.setOptions(DISK, _ -> WRITE_THROUGH.withCleaning(Cleaning.OFF));
    // The guest's last write opens a lease, as the first writes of a drain do.
    a.write(DISK, 1 << 20, DATA);
    Files.write(image, Files.readAllBytes(backup));

    assertRefused(Kind.IO, "--discard-dirty", () -> a.host.drain(DISK, _ -> {}));

    Tools.run("cp", backup, image);
    a.host.reopen(DISK, new ReopenOptions(null, true, false));
    assertThat(a.read(DISK, 0, 2 << 20)).containsOnly(9);
  }

  @Test
  void aRebaseThroughALinkMustSayWhichBaseIsMeant() throws IOException {
    Path real = Files.createDirectory(directory.resolve("real"));
    Path links = Files.createDirectory(directory.resolve("links"));
    Files.write(real.resolve("base.raw"), RealHost.filled(IMAGE_BYTES, 5));
    Path base = Files.write(links.resolve("base.raw"), RealHost.filled(IMAGE_BYTES, 6));
    Tools.run("qemu-img", "create", "-f", "qcow2", real.resolve("top.qcow2"), "8M");
    Path link = Files.createSymbolicLink(links.resolve("top.qcow2"), real.resolve("top.qcow2"));
    a.host.attach(new DiskSpec(DISK, link.toString(), ImageFormat.QCOW2, WRITE_THROUGH), false);
    a.host.release(DISK);
    a.host.drain(DISK, _ -> {});

    Tools.run("qemu-img", "rebase", "-u", "-b", "base.raw", "-F", "raw", link);
    assertRefused(Kind.INVALID, "an absolute path", () -> a.host.start(DISK));

    Tools.run("qemu-img", "rebase", "-u", "-b", base, "-F", "raw", link);
    a.host.start(DISK);
    assertThat(a.read(DISK, 0, 512)).containsOnly(6);
  }

  @ParameterizedTest
  @ValueSource(booleans = {true, false})
  void anImageThatWasSetAsideIsFreeWhileItsDiskGoesOnWithAnother(boolean isHandedBack)
      throws IOException {
    attachDirty(STAYS_DIRTY);
    if (isHandedBack) {
      a.host.release(DISK);
    }
    a.host.drain(DISK, _ -> {});
    Path aside = Files.move(image, directory.resolve("aside.raw"));
    RealHost.rawImage(image, IMAGE_BYTES);
    a.host.start(DISK);
    writeDurably(DISK);

    assertThat(new DirtyImages(a.state).refusal(List.of(ImageBackend.at(aside.toString()))))
        .isEmpty();
    eventually().ignoreExceptions().until(() -> a.attach("old", aside, WRITE_THROUGH) != null);
    assertThat(a.read("old", 0, DATA.length)).isEqualTo(DATA);
  }
}
