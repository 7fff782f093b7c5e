package io.flashfleet.storage.file;

import static io.flashfleet.storage.DeviceModel.assertFails;
import static io.flashfleet.storage.DeviceModel.filled;
import static io.flashfleet.storage.DeviceModel.read;
import static org.assertj.core.api.Assertions.assertThat;

import io.flashfleet.storage.DeviceModel;
import io.flashfleet.storage.StorageException.Kind;
import io.flashfleet.storage.Tools;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardCopyOption;
import java.nio.file.attribute.FileTime;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

class RawImageTest {
  private static final int SIZE = 256 << 10;

  @TempDir Path directory;
  private Path path;

  @BeforeEach
  void makeImage() throws IOException {
    path = Volumes.sparseFile(directory.resolve("image"), SIZE);
  }

  @Test
  void qemuCannotWriteWhatWeHaveOpen() throws IOException {
    for (boolean writable : new boolean[] {true, false}) {
      try (RawImage _ = RawImage.open(path, writable)) {
        assertThat(Tools.attempt("qemu-io", "-f", "raw", "-c", "write 0 512", path).err())
            .contains("Failed to get \"write\" lock");
        assertThat(Tools.attempt("qemu-img", "resize", "-f", "raw", path, "1M").err())
            .contains("lock");
        Tools.run("qemu-img", "info", "--force-share", path);
      }
    }
    Tools.run("qemu-io", "-f", "raw", "-c", "write 0 512", path);
  }

  @Test
  void weCannotOpenWhatQemuWrites() throws Exception {
    Process qemu = holdWithQemu("-f", "raw", path.toString());
    try {
      assertFails(Kind.IN_USE, () -> RawImage.open(path, true));
      assertFails(Kind.IN_USE, () -> RawImage.open(path, false));
    } finally {
      qemu.destroyForcibly().waitFor();
    }
    RawImage.open(path, true).close();
  }

  @Test
  void whatQemuReadsCanBeSharedButNotWritten() throws Exception {
    Path overlay = directory.resolve("overlay");
    Tools.run("qemu-img", "create", "-f", "qcow2", "-b", path, "-F", "raw", overlay);
    try (RawImage _ = RawImage.open(path, false)) {
      Tools.run("qemu-io", "-c", "write 0 512", overlay);
    }
    Process qemu = holdWithQemu("-r", overlay.toString());
    try {
      assertFails(Kind.IN_USE, () -> RawImage.openGrowing(overlay, true));
      RawImage.openGrowing(overlay, false).close();
    } finally {
      qemu.destroyForcibly().waitFor();
    }
  }

  @Test
  void locksHoldWithinOneProcess() throws IOException {
    try (RawImage _ = RawImage.open(path, false)) {
      RawImage.open(path, false).close();
      assertFails(Kind.IN_USE, () -> RawImage.open(path, true));
    }
  }

  @Test
  void writesFromElsewhereAreSeen() throws IOException {
    // Two loop devices on one file have a page cache each, as two hosts do.
    try (Volumes volumes = new Volumes(directory)) {
      Path here = volumes.loop(path, 512);
      try (RawImage ours = RawImage.open(here, true);
          RawImage theirs = RawImage.open(volumes.loop(path, 512), true)) {
        assertThat(Files.readAllBytes(here)).startsWith(0);
        assertThat(read(ours, 0, 512)).containsOnly(0);
        theirs.write(0, filled(512, 9));
        assertThat(read(ours, 0, 512)).containsOnly(9);
      }
    }
  }

  @Test
  void theFallbackSeesWritesFromElsewhereToo() throws IOException {
    try (Volumes volumes = new Volumes(directory);
        RawImage theirs = RawImage.open(volumes.loop(path, 512), true)) {
      OpenFile file = OpenFile.open(volumes.loop(path, 512), true, OpenFile.Caching.REVALIDATED);
      try (FileDevice ours = new FileDevice(file, false, RingPool.SHARED)) {
        assertThat(read(ours, 0, 512)).containsOnly(0);
        theirs.write(0, filled(512, 9));
        assertThat(read(ours, 0, 512)).containsOnly(9);
      }
    }
  }

  @Test
  void worksWithoutDirectIoOrHoles() throws IOException {
    try (Volumes volumes = new Volumes(directory)) {
      Path plain = Volumes.sparseFile(volumes.ramfs().resolve("image"), SIZE);
      try (RawImage image = RawImage.open(plain, true)) {
        assertThat(plain).hasBinaryContent(new DeviceModel(image, 3).run(100));
      }
    }
  }

  @Test
  void theStampFollowsChangesAndReplacement() throws IOException {
    FileTime longAgo = FileTime.fromMillis(1_000_000);
    Files.setLastModifiedTime(path, longAgo);
    long original = stamp();
    assertThat(stamp()).isEqualTo(original);
    Path copy = Files.copy(path, directory.resolve("copy"));
    Tools.run("qemu-io", "-f", "raw", "-c", "write 0 512", path);
    assertThat(stamp()).isNotEqualTo(original);
    Files.setLastModifiedTime(path, longAgo);
    assertThat(stamp()).isNotEqualTo(original);
    Files.move(Files.setLastModifiedTime(copy, longAgo), path, StandardCopyOption.ATOMIC_MOVE);
    assertThat(stamp()).isNotEqualTo(original);
  }

  @Test
  void aPartialLastSectorIsPaddedWithZeroes() throws IOException {
    Files.write(path, new byte[] {1, 2, 3});
    try (RawImage image = RawImage.open(path, true)) {
      assertThat(image.size()).isEqualTo(512);
      assertThat(read(image, 0, 512)).startsWith(1, 2, 3, 0).endsWith(0);
      image.write(0, filled(512, 4));
      assertThat(read(image, 0, 512)).containsOnly(4);
    }
  }

  @Test
  void growsButNeverShrinks() throws IOException {
    try (RawImage image = RawImage.open(path, true)) {
      image.grow(2 * SIZE);
      assertThat(path).hasSize(2 * SIZE);
      assertThat(read(image, 2 * SIZE - 512, 512)).containsOnly(0);
      assertFails(Kind.INVALID, () -> image.grow(SIZE));
    }
  }

  @Test
  void aBlockDeviceGrowsOnceItHasBeenExtended() throws IOException {
    try (Volumes volumes = new Volumes(directory);
        RawImage image = RawImage.openGrowing(volumes.loop(path, 512), true)) {
      assertFails(Kind.NO_SPACE, () -> image.write(SIZE, filled(512, 1)));
      assertFails(Kind.NO_SPACE, () -> image.grow(2 * SIZE));
      Tools.run("truncate", "-s", 2 * SIZE, path);
      Tools.run("qemu-io", "-f", "raw", "-c", "write -P 7 " + SIZE + " 4096", path);
      Tools.run("losetup", "--set-capacity", image.location());
      image.grow(2 * SIZE);
      assertThat(read(image, SIZE, 4096)).containsOnly(0);
    }
  }

  @Test
  void aGrowingFileHasNoEnd() throws IOException {
    try (RawImage image = RawImage.openGrowing(path, true)) {
      assertThat(read(image, SIZE - 512, 8192)).containsOnly(0);
      image.write(2 * SIZE, filled(4096, 5));
      assertThat(image.size()).isEqualTo(2 * SIZE + 4096);
      image.writeZeroes(3 * SIZE, SIZE, true);
      assertThat(path).hasSize(4 * SIZE);
      assertThat(read(image, 2 * SIZE, 8192)).startsWith(5).endsWith(0);
    }
  }

  private long stamp() throws IOException {
    try (RawImage image = RawImage.open(path, false)) {
      return image.stamp();
    }
  }

  /** Returns once qemu-io has opened the image and shown its prompt. */
  private static Process holdWithQemu(String... arguments) throws IOException {
    ProcessBuilder builder = new ProcessBuilder(arguments);
    builder.command().addFirst(Tools.find("qemu-io"));
    Process qemu = builder.start();
    assertThat(qemu.getInputStream().readNBytes(8)).asString().isEqualTo("qemu-io>");
    return qemu;
  }
}
