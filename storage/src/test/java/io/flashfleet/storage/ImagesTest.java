package io.flashfleet.storage;

import static io.flashfleet.storage.DeviceModel.assertFails;
import static io.flashfleet.storage.DeviceModel.filled;
import static io.flashfleet.storage.ImageFormat.QCOW2;
import static io.flashfleet.storage.ImageFormat.RAW;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.flashfleet.storage.StorageException.Kind;
import io.flashfleet.storage.qcow2.QemuImg;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.attribute.PosixFilePermissions;
import java.util.List;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

class ImagesTest {
  @TempDir Path directory;
  private Path root;
  private Path base;
  private Images images;

  @BeforeEach
  void makeRoot() throws IOException {
    root = Files.createDirectory(directory.resolve("images")).toRealPath();
    base = Files.write(root.resolve("base.raw"), new byte[1 << 20]);
    Path neighbour = Files.createDirectory(directory.resolve("images-private"));
    Files.createSymbolicLink(
        root.resolve("link.raw"), Files.write(neighbour.resolve("secret.raw"), new byte[512]));
    images = new Images(List.of(root));
  }

  @ParameterizedTest
  @CsvSource({
    "../images-private/secret.raw, raw, outside the image roots",
    "link.raw, raw, outside the image roots",
    "missing.raw, raw, does not exist",
    "., raw, neither a file nor a block device",
    "json:{}, raw, neither a path nor an NBD URI",
    "base.raw, vmdk, its format is vmdk",
    "base.raw, qcow2, is not a qcow2 image",
    "./disk.qcow2, qcow2, the backing chain loops"
  })
  void refusesABackingFileByName(String name, String format, String reason) throws IOException {
    assertRefused(overlay("disk.qcow2", name, format), reason);
  }

  @Test
  void neverGuessesTheFormatOfABackingFile() throws IOException {
    Path disk = overlay("disk.qcow2", "base.raw", "raw");
    byte[] bytes = Files.readAllBytes(disk);
    Files.write(disk, ByteBuffer.wrap(bytes).putInt(112, 0x12345678).array());

    assertRefused(disk, "qemu-img rebase -u -b base.raw -F");
  }

  @Test
  void aRawImageThatLooksLikeQcow2StaysRaw() throws IOException {
    Path forged = overlay("forged.raw", "../images-private/secret.raw", "raw");
    try (Image image =
        images.open(overlay("disk.qcow2", "forged.raw", "raw").toString(), QCOW2, true)) {
      assertThat(image.backing().format()).isEqualTo(RAW);
      assertThat(image.backing().location()).isEqualTo(forged.toString());
      assertThat(image.backing().backing()).isNull();
    }
  }

  @Test
  void refusesAnImageOutsideTheRoots() {
    assertFails(Kind.NOT_PERMITTED, () -> images.open(root + "/link.raw", RAW, false));
    assertFails(Kind.NOT_PERMITTED, () -> images.resolve(root + "/../images-private/secret.raw"));
    assertFails(Kind.INVALID, () -> images.resolve("a\0b"));
  }

  @Test
  void refusesToDeepenAChainPastItsLimit() throws IOException {
    Path top = base;
    for (int layer = 2; layer <= ChainLink.MAX_LAYERS; layer++) {
      try (Image below = images.open(top.toString(), top.equals(base) ? RAW : QCOW2, false)) {
        top = Path.of(images.createOverlay(root + "/" + layer, below));
      }
    }
    try (Image below = images.open(top.toString(), QCOW2, false)) {
      assertThatThrownBy(() -> images.createOverlay(root + "/deep", below))
          .hasMessageContaining("passes 64 layers");
    }
    assertThat(root.resolve("deep")).doesNotExist();
    assertRefused(overlay("deep", top.toString(), "qcow2"), "passes 64 layers");
  }

  @Test
  void clonesShareABaseThatNobodyMayWrite() throws IOException {
    String first = overlay("first.qcow2", "base.raw", "raw").toString();
    try (Image one = images.open(first, QCOW2, true);
        Image two =
            images.open(overlay("second.qcow2", "base.raw", "raw").toString(), QCOW2, true)) {
      assertThat(one.backing().stamp()).isEqualTo(two.backing().stamp());
      assertFails(Kind.IN_USE, () -> images.open(base.toString(), RAW, true));
      assertFails(Kind.IN_USE, () -> images.open(first, QCOW2, true));
      images.check(first, QCOW2);
    }
    images.open(base.toString(), RAW, true).close();
  }

  @Test
  void createsAnOverlayThatQemuAcceptsAndOverwritesNothing() throws IOException {
    Files.setPosixFilePermissions(base, PosixFilePermissions.fromString("r--------"));
    Path overlay = root.resolve("new one.qcow2");
    try (Image below = images.open(base.toString(), RAW, false)) {
      assertThat(images.createOverlay(overlay.toString(), below)).isEqualTo(overlay.toString());
      assertFails(Kind.IN_USE, () -> images.createOverlay(base.toString(), below));
      assertFails(Kind.IN_USE, () -> images.createOverlay(root + "/link.raw", below));
      assertFails(Kind.NOT_PERMITTED, () -> images.createOverlay(root + "/../new.qcow2", below));
    }
    QemuImg.assertClean(overlay);
    assertThat(PosixFilePermissions.toString(Files.getPosixFilePermissions(overlay)))
        .isEqualTo("rw-------");
    try (Image image = images.open(overlay.toString(), QCOW2, true)) {
      image.write(4096, filled(512, 7));
    }

    Path moved = Files.move(root, directory.resolve("moved")).resolve(overlay.getFileName());
    QemuImg.io(moved, "read -P 7 4k 512", "write 8k 4k");
    QemuImg.assertClean(moved);
  }

  private void assertRefused(Path disk, String reason) throws IOException {
    byte[] before = Files.readAllBytes(disk);
    assertThatThrownBy(() -> images.open(disk.toString(), QCOW2, true))
        .isInstanceOf(StorageException.class)
        .hasMessageContaining(reason);
    assertThatThrownBy(() -> images.check(disk.toString(), QCOW2)).hasMessageContaining(reason);
    assertThat(disk).hasBinaryContent(before);
    // A refusal leaves no lock behind.
    images.open(disk.toString(), RAW, true).close();
  }

  private Path overlay(String name, String backing, String format) {
    Path path = root.resolve(name);
    Tools.run("qemu-img", "create", "-f", "qcow2", "-u", "-b", backing, "-F", format, path, "1M");
    return path;
  }
}
