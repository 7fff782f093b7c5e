package io.flashfleet.storage;

import static io.flashfleet.storage.DeviceModel.assertFails;
import static io.flashfleet.storage.DeviceModel.filled;
import static io.flashfleet.storage.ImageFormat.QCOW2;
import static io.flashfleet.storage.ImageFormat.RAW;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.flashfleet.storage.StorageException.Kind;
import io.flashfleet.storage.nbd.NbdServer;
import io.flashfleet.storage.qcow2.QemuImg;
import io.flashfleet.storage.sim.SimulatedMedium;
import java.io.IOException;
import java.net.InetAddress;
import java.net.ServerSocket;
import java.nio.ByteBuffer;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.attribute.PosixFilePermissions;
import java.util.Arrays;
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
    String top = base.toString();
    for (int layer = 2; layer <= ChainLink.MAX_LAYERS; layer++) {
      top = images.createOverlay(root + "/" + layer, top, layer == 2 ? RAW : QCOW2, 1 << 20);
    }
    String deepest = top;
    images.open(deepest, QCOW2, true).close();
    assertThatThrownBy(() -> images.createOverlay(root + "/deep", deepest, QCOW2, 1 << 20))
        .hasMessageContaining("passes 64 layers");
    assertThat(root.resolve("deep")).doesNotExist();
    assertRefused(overlay("deep", top, "qcow2"), "passes 64 layers");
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
    assertThat(createOverlay(overlay)).isEqualTo(overlay.toString());
    assertFails(Kind.IN_USE, () -> createOverlay(base));
    assertFails(Kind.IN_USE, () -> createOverlay(root.resolve("link.raw")));
    assertFails(Kind.NOT_PERMITTED, () -> createOverlay(root.resolve("../new.qcow2")));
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

  @Test
  void opensAChainOnNbdOnlyThroughSocketsUnderTheRoots() throws IOException {
    try (NbdServer inside = NbdServer.listen(root.resolve("nbd.sock"), null, 0600);
        NbdServer outside = NbdServer.listen(directory.resolve("nbd.sock"), null, 0600)) {
      SimulatedMedium content = new SimulatedMedium(1 << 20, 1);
      content.open().write(0, filled(1 << 20, 3));
      inside.export("base", content.open());
      outside.export("base", content.open());
      assertRefused(overlay("bad.qcow2", outside.uri("base"), "raw"), "outside the image roots");

      Path disk = overlay("disk.qcow2", inside.uri("base"), "raw");
      SimulatedMedium device =
          new SimulatedMedium(Arrays.copyOf(Files.readAllBytes(disk), 1 << 20), 1);
      outside.export("disk", device.open());
      try (Image image = images.open(outside.uri("disk"), QCOW2, true)) {
        image.write(4096, filled(512, 7));
        assertFails(Kind.NO_SPACE, () -> image.write(65536, filled(15 * 65536, 1)));
      }
      QemuImg.assertClean(Files.write(disk, device.content()));
      QemuImg.io(disk, "read -P 3 0 4k", "read -P 7 4k 512", "read -P 3 64k 960k");
    }
  }

  @Test
  void anImageCannotNameAServerOnTheNetwork() throws IOException {
    try (ServerSocket server = new ServerSocket(0, 1, InetAddress.getLoopbackAddress())) {
      String uri = "nbd://127.0.0.1:" + server.getLocalPort() + "/base";
      assertRefused(overlay("disk.qcow2", uri, "raw"), "outside the image roots");
    }
  }

  private String createOverlay(Path path) throws IOException {
    return images.createOverlay(path.toString(), base.toString(), RAW, 1 << 20);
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
