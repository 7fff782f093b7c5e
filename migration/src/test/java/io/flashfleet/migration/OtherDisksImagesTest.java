package io.flashfleet.migration;

import static io.flashfleet.migration.RealHost.STAYS_DIRTY;
import static io.flashfleet.migration.RealHost.WRITE_THROUGH;
import static org.assertj.core.api.Assertions.assertThat;

import io.flashfleet.migration.image.RegisteredClaims;
import io.flashfleet.migration.offline.DirtyImages;
import io.flashfleet.migration.registry.MemoryRegistry;
import io.flashfleet.migration.state.DiskSpec;
import io.flashfleet.storage.ImageBackend;
import io.flashfleet.storage.ImageFormat;
import io.flashfleet.storage.StorageException.Kind;
import io.flashfleet.storage.Tools;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardCopyOption;
import java.util.List;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;

/** An image whose newest data is on a stopped agent's flash, met by another disk or a VM. */
class OtherDisksImagesTest extends RealHosts {
  private static final byte[] DATA = RealHost.filled(64 << 10, 2);

  @BeforeEach
  void leaveDirtyData() throws IOException {
    a.attach(DISK, image, STAYS_DIRTY);
    a.write(DISK, 0, DATA);
    String key = ImageBackend.at(image.toString()).examine().identity().key();
    eventually().until(() -> new RegisteredClaims(registry).findLive(key).claim().dirty());
    a.close();
    b.start();
  }

  private DiskSpec overlayOnImage() throws IOException {
    Path overlay = directory.resolve("clone.qcow2");
    Tools.run("qemu-img", "create", "-f", "qcow2", "-b", image, "-F", "raw", overlay);
    return new DiskSpec("clone", overlay.toString(), ImageFormat.QCOW2, WRITE_THROUGH);
  }

  private void attachStopped(DiskSpec spec) throws IOException {
    b.host.attach(spec, false);
    b.host.release(spec.name());
    b.host.drain(spec.name(), _ -> {});
  }

  @Test
  void itIsNoBaseUntilItIsRecovered() throws IOException {
    DiskSpec clone = overlayOnImage();
    assertRefused(Kind.IN_USE, "as disk vm1", () -> b.host.attach(clone, false));

    Recovery.run(a.flash, (_, _) -> {});
    b.host.attach(clone, false);

    assertThat(b.read("clone", 0, DATA.length)).isEqualTo(DATA);
  }

  @Test
  void itIsABaseOnceItsDirtyDataIsGivenUp() throws IOException {
    b.host.attach(new DiskSpec("base", image.toString(), ImageFormat.RAW, WRITE_THROUGH), true);
    b.host.detach("base", false, _ -> {});

    b.host.attach(overlayOnImage(), false);

    assertThat(b.read("clone", 0, 512)).containsOnly(0);
  }

  @Test
  void aStoppedDiskIsNotRebasedOntoIt() throws IOException {
    Path top = directory.resolve("top.qcow2");
    Tools.run("qemu-img", "create", "-f", "qcow2", top, "8M");
    attachStopped(new DiskSpec("vm2", top.toString(), ImageFormat.QCOW2, WRITE_THROUGH));

    Tools.run("qemu-img", "rebase", "-u", "-b", image, "-F", "raw", top);

    assertRefused(Kind.IN_USE, "as disk vm1", () -> b.host.start("vm2"));
  }

  @Test
  void itDoesNotPassForAStoppedDisksImage() throws IOException {
    Path other = RealHost.rawImage(directory.resolve("vm2.raw"), IMAGE_BYTES);
    attachStopped(new DiskSpec("vm2", other.toString(), ImageFormat.RAW, WRITE_THROUGH));
    Files.move(image, other, StandardCopyOption.REPLACE_EXISTING);

    assertRefused(Kind.IN_USE, "as disk vm1", () -> b.host.start("vm2"));

    Files.move(other, image);
    a.start().host.detach(DISK, false, _ -> {});
    Files.move(image, other);
    b.host.start("vm2");
    assertThat(b.read("vm2", 0, DATA.length)).isEqualTo(DATA);
  }

  @Test
  void anotherLayerThatCannotBeCheckedDoesNotHideIt() throws IOException {
    Path gone = RealHost.rawImage(directory.resolve("gone.raw"), 512);
    List<ImageBackend> layers =
        List.of(ImageBackend.at(gone.toString()), ImageBackend.at(image.toString()));
    Files.delete(gone);

    assertThat(new DirtyImages(b.state).refusal(layers).orElseThrow()).contains("as disk vm1");
  }

  @Test
  void aDamagedClaimCountsAsDirty() throws IOException {
    Path claim = Files.writeString(directory.resolve(".vm1.raw.flashfleet"), "");
    List<ImageBackend> layers = List.of(ImageBackend.at(image.toString()));

    assertThat(new DirtyImages(b.state).refusal(layers).orElseThrow())
        .contains(claim + " is damaged", "delete it");
  }

  @Test
  void itIsKnownUnderANewNameEvenWithAnotherZooKeeper() throws IOException {
    Path copy = directory.resolve("copy.raw");
    Tools.run("cp", "-a", image, copy);
    Path renamed =
        Files.move(image, Files.createDirectory(directory.resolve("d")).resolve("new.raw"));

    try (RealHost lone = new RealHost(directory, "lone", new MemoryRegistry()).start()) {
      assertRefused(
          Kind.IN_USE, "its old name again", () -> lone.attach(DISK, renamed, WRITE_THROUGH));
      assertThat(new DirtyImages(lone.state).refusal(List.of(ImageBackend.at(renamed.toString()))))
          .isPresent();
      lone.attach("copy", copy, WRITE_THROUGH);

      Files.move(renamed, image);
      Recovery.run(a.flash, (_, _) -> {});
      lone.attach(DISK, Files.move(image, renamed), WRITE_THROUGH);
      assertThat(lone.read(DISK, 0, DATA.length)).isEqualTo(DATA);
    }
  }
}
