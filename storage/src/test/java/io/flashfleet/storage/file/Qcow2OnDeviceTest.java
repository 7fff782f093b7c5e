package io.flashfleet.storage.file;

import static io.flashfleet.storage.DeviceModel.assertFails;
import static io.flashfleet.storage.DeviceModel.filled;

import io.flashfleet.storage.Image;
import io.flashfleet.storage.ImageFormat;
import io.flashfleet.storage.Images;
import io.flashfleet.storage.StorageException.Kind;
import io.flashfleet.storage.Tools;
import io.flashfleet.storage.qcow2.QemuImg;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** qcow2 on a real block device, as on a logical volume that held other data before. */
class Qcow2OnDeviceTest {
  private static final int MIB = 1 << 20;

  @ParameterizedTest
  @ValueSource(ints = {512, 4096})
  void showsNoOldDataAndStopsAtTheEndOfTheDevice(int sectorBytes, @TempDir Path directory)
      throws IOException {
    Path file = Files.write(directory.resolve("volume"), new byte[4 * MIB]);
    try (Volumes volumes = new Volumes(directory)) {
      Path device = QemuImg.create(volumes.loop(file, sectorBytes), "cluster_size=64k", "8M");
      Tools.run("qemu-io", "-f", "raw", device, "-c", "write -P 238 256k 3840k");

      try (Image image =
          new Images(List.of(device)).open(device.toString(), ImageFormat.QCOW2, true)) {
        image.write(1024, filled(512, 1));
        assertFails(Kind.NO_SPACE, () -> image.write(MIB, filled(4 * MIB, 2)));
        image.grow(1L << 30);
        image.write(1023L * MIB, filled(MIB, 3));
      }

      QemuImg.assertClean(device);
      QemuImg.io(device, "read -P 1 1k 512", "read -P 0 2k 8M", "read -P 3 1023M 1M");
    }
  }
}
