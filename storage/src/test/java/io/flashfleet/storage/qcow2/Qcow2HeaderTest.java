package io.flashfleet.storage.qcow2;

import static io.flashfleet.storage.DeviceModel.filled;
import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.flashfleet.storage.Image;
import io.flashfleet.storage.ImageFormat;
import io.flashfleet.storage.Images;
import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.Tools;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.function.Consumer;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

class Qcow2HeaderTest {
  @TempDir Path directory;

  @ParameterizedTest
  @CsvSource({
    "0, 0, is not a qcow2 image",
    "4, 1, qcow version 1",
    "20, 22, cluster size is 2^22",
    "24, -1, its size is",
    "32, 1, encryption",
    "32, 2, encryption",
    "36, 2000000000, L1 table has 2000000000 entries",
    "36, 4000000, its L1 table at",
    "44, 512, its L1 table at 512 is out of place",
    "56, -1, its refcount table is",
    "60, 70000, 70000 snapshots",
    "72, 1, unknown incompatible feature 32",
    "76, 2, is marked corrupt",
    "76, 4, external data file",
    "76, 8, compression type and feature bits disagree",
    "96, 7, refcount width",
    "100, -8, its header claims",
    "104, 33554432, unknown compression type 2",
    "116, 2000000000, header extension runs past"
  })
  void refusesByNameAndLeavesTheImageUntouched(int offset, int value, String reason)
      throws IOException {
    Path path = create("cluster_size=8k");
    byte[] before = edit(path, bytes -> bytes.putInt(offset, value));

    assertThatThrownBy(() -> open(path))
        .isInstanceOf(StorageException.class)
        .hasMessageContainingAll(path.toString(), reason);
    assertThat(path).hasBinaryContent(before);
  }

  @Test
  void keepsUnknownExtensionsAndCompatibleFeatures() throws IOException {
    Path path = create("cluster_size=4k");
    byte[] data = "a vendor's secret".getBytes(UTF_8);
    byte[] before =
        edit(
            path,
            bytes -> {
              bytes.put(112, new byte[1024]).putInt(112, 0x12345678).putInt(116, data.length);
              bytes.put(120, data).putLong(80, 1L << 40);
            });

    try (Image image = open(path)) {
      image.grow(1 << 30);
      image.write(1 << 29, filled(512, 1));
    }

    assertThat(ByteBuffer.wrap(Files.readAllBytes(path), 72, 4024))
        .isEqualTo(ByteBuffer.wrap(before, 72, 4024));
    QemuImg.assertClean(path);
  }

  @Test
  void clearsAutoclearBitsAtTheFirstWriteAndNoSooner() throws IOException {
    Path path = create("cluster_size=4k");
    QemuImg.io(path, "write 0 4k");
    Tools.run("qemu-img", "bitmap", "--add", path, "backup");
    byte[] before = edit(path, bytes -> bytes.put(Header.AUTOCLEAR, (byte) 0x80));

    try (Image image = open(path)) {
      image.read(0, filled(512, 0));
      image.flush();
    }
    assertThat(path).hasBinaryContent(before);
    assertThat(Tools.run("qemu-img", "info", path)).contains("backup");

    try (Image image = open(path)) {
      image.write(0, filled(512, 1));
      assertThat(ByteBuffer.wrap(Files.readAllBytes(path)).getLong(Header.AUTOCLEAR)).isZero();
    }
    assertThat(Tools.run("qemu-img", "info", path)).doesNotContain("backup");
    QemuImg.assertAtWorstLeaky(path);
  }

  @Test
  void neverWritesGuestDataOverMetadata() throws IOException {
    Path path = create("cluster_size=4k");
    QemuImg.io(path, "write 0 4k");
    byte[] before =
        edit(
            path,
            bytes -> {
              int l1 = (int) bytes.getLong(Header.L1_OFFSET);
              bytes.putLong((int) (bytes.getLong(l1) & Cluster.OFFSET_MASK), l1 | Cluster.SOLE);
              int block = (int) bytes.getLong((int) bytes.getLong(Header.REFCOUNT_TABLE_OFFSET));
              bytes.putShort(block, (short) 0);
            });

    try (Image image = open(path)) {
      assertThatThrownBy(() -> image.write(0, filled(512, 1))).hasMessageContaining("damaged");
      assertThatThrownBy(() -> image.write(8192, filled(512, 1))).hasMessageContaining("damaged");
    }
    assertThat(path).hasBinaryContent(before);
  }

  @Test
  void dataPastTheEndOfATruncatedFileIsAnError() throws IOException {
    Path path = create("cluster_size=4k");
    QemuImg.io(path, "write 0 64k");
    Tools.run("truncate", "-s", "-8k", path);

    try (Image image = open(path)) {
      assertThatThrownBy(() -> image.read(0, filled(65536, 0))).hasMessageContaining("damaged");
    }
  }

  private Path create(String options) {
    return QemuImg.create(directory.resolve("disk.qcow2"), options, "1M");
  }

  private Image open(Path path) throws IOException {
    return new Images(List.of(directory)).open(path.toString(), ImageFormat.QCOW2, true);
  }

  private static byte[] edit(Path path, Consumer<ByteBuffer> change) throws IOException {
    byte[] bytes = Files.readAllBytes(path);
    change.accept(ByteBuffer.wrap(bytes));
    Files.write(path, bytes);
    return bytes;
  }
}
