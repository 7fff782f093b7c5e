package io.flashfleet.cache;

import static io.flashfleet.cache.index.BlockKey.BLOCK_BYTES;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.flashfleet.storage.ImageFormat;
import io.flashfleet.storage.Images;
import io.flashfleet.storage.Tools;
import io.flashfleet.storage.file.RawImage;
import java.io.IOException;
import java.io.RandomAccessFile;
import java.nio.ByteBuffer;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.UUID;
import java.util.zip.CRC32C;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

/** The cache on real files and devices. */
class FlashFileTest {
  private static final long SIZE = 16 << 20;
  private static final long SECOND_SUPERBLOCK = 512 << 10;
  private static final long LOG = 1 << 20;

  @TempDir Path directory;
  private Path flash;
  private Path image;

  @BeforeEach
  void makeImage() throws IOException {
    flash = directory.resolve("flash");
    image = Files.write(directory.resolve("image"), new byte[1 << 20]);
  }

  @Test
  void closingAnOverlayIsNotTakenForAChangeBehindOurBack() throws IOException {
    Images images = new Images(List.of(directory));
    String top =
        images.createOverlay(directory + "/top", image.toString(), ImageFormat.RAW, 1 << 20);
    DiskOptions options = Rig.options(WriteMode.WRITE_THROUGH);
    try (FlashCache cache = FlashCache.open(flash, SIZE, false, "")) {
      try (CachedDisk disk =
          cache.attach("vm", "", images.open(top, ImageFormat.QCOW2, true), options)) {
        Rig.write(disk, 0, BLOCK_BYTES, 1);
      }

      CachedDisk again = cache.attach("vm", "", images.open(top, ImageFormat.QCOW2, true), options);

      assertThat(again.stats().cachedBytes()).isEqualTo(BLOCK_BYTES);
    }
  }

  @ParameterizedTest
  @CsvSource({"512, 512", "512, 4096", "4096, 512", "4096, 4096"})
  void sectorWritesWorkOnEveryPairingOfSectorSizes(int flashSector, int imageSector)
      throws IOException {
    Tools.require(Files.isWritable(Path.of("/dev/loop-control")), "loop devices");
    Files.write(flash, new byte[(int) SIZE]);
    Path flashDevice = loopDevice(flash, flashSector);
    try {
      Path imageDevice = loopDevice(image, imageSector);
      try (FlashCache cache = FlashCache.open(flashDevice, SIZE, true, "")) {
        CachedDisk disk = attach(cache, imageDevice);
        for (int sector = 1; sector < 40; sector += 2) {
          disk.setOptions(Rig.options(WriteMode.values()[sector / 2 % 4]));
          Rig.write(disk, sector * 512L, 512, sector);
          assertThat(Rig.read(disk, sector * 512L, 512)).isEqualTo(sector);
        }
        disk.drain(remaining -> {});
      } finally {
        Tools.run("losetup", "-d", imageDevice);
      }
    } finally {
      Tools.run("losetup", "-d", flashDevice);
    }

    byte[] content = Files.readAllBytes(image);
    for (int at = 0; at < 40 * 512; at++) {
      assertThat(content[at]).isEqualTo((byte) (at / 512 % 2 * (at / 512)));
    }
  }

  @Test
  void aFileSystemIsNotFormatted() throws IOException {
    Files.write(flash, new byte[(int) SIZE]);
    Tools.run("mkfs.ext4", "-q", flash);

    assertRefusedUntouched("ext4 file system");
  }

  @ParameterizedTest
  @CsvSource({"510, partition table", "16777000, not a Flashfleet cache"})
  void otherDataIsNotFormatted(long offset, String named) throws IOException {
    Files.write(flash, new byte[(int) SIZE]);
    overwrite(offset, 0x55, 0xaa);

    assertRefusedUntouched(named);
  }

  @Test
  void dirtyFlashIsNotResized() throws IOException {
    leaveDirtyBlock();

    assertThatThrownBy(() -> FlashCache.open(flash, 2 * SIZE, true, ""))
        .hasMessageContaining("--flash-size " + SIZE);

    assertDirtyBlockIsThere();
  }

  @Test
  void cleanFlashIsResizedAndKeepsItsIdentity() throws IOException {
    UUID id = null;
    for (long size : new long[] {SIZE, 2 * SIZE, SIZE}) {
      try (FlashCache cache = FlashCache.open(flash, size, true, "")) {
        id = id == null ? cache.id() : id;
        assertThat(cache.id()).isEqualTo(id);
        assertThat(Rig.read(attach(cache, image), 0, BLOCK_BYTES)).isZero();
      }
      assertThat(flash).hasSize(size);
    }
  }

  @Test
  void flashInUseIsRefused() throws IOException {
    try (FlashCache _ = FlashCache.open(flash, SIZE, true, "")) {
      assertThatThrownBy(() -> FlashCache.openExisting(flash)).hasMessageContaining("in use");
    }
  }

  @Test
  void aNewerFormatIsRefused() throws IOException {
    leaveDirtyBlock();
    ByteBuffer start = ByteBuffer.wrap(Files.readAllBytes(flash)).putInt(12, 2);
    CRC32C crc = new CRC32C();
    crc.update(start.array(), 12, start.getInt(16) - 12);
    Files.write(flash, start.putInt(8, (int) crc.getValue()).array());

    assertRefusedUntouched("format version 2");
  }

  @ParameterizedTest
  @CsvSource({"12", "30", "524318"})
  void eitherSuperblockIsEnough(long rotted) throws IOException {
    leaveDirtyBlock();
    overwrite(rotted, 1, 2, 3, 4);

    assertDirtyBlockIsThere();
  }

  @Test
  void flashWithNoGoodSuperblockIsNotFormatted() throws IOException {
    leaveDirtyBlock();
    overwrite(30, 1, 2, 3, 4);
    overwrite(SECOND_SUPERBLOCK + 30, 1, 2, 3, 4);

    assertRefusedUntouched("both copies");
  }

  @Test
  void rotInTheSyncedLogIsNotTakenForItsEnd() throws IOException {
    Path crashed = directory.resolve("crashed");
    try (FlashCache cache = FlashCache.open(flash, SIZE, false, "")) {
      CachedDisk disk = attach(cache, image);
      for (int value = 1; value < 4; value++) {
        Rig.write(disk, 0, BLOCK_BYTES, value);
        disk.flush();
      }
      Files.copy(flash, crashed);
    }
    flash = crashed;
    overwrite(LOG + 41, 1, 2, 3, 4);

    assertRefusedUntouched("page 0 of its map log");
  }

  private void assertRefusedUntouched(String cause) throws IOException {
    Path before = Files.copy(flash, directory.resolve("before"));
    assertThatThrownBy(() -> FlashCache.open(flash, SIZE, true, ""))
        .hasMessageContainingAll(flash.toString(), cause);
    assertThat(Files.mismatch(flash, before)).isNegative();
  }

  private void leaveDirtyBlock() throws IOException {
    try (FlashCache cache = FlashCache.open(flash, SIZE, true, "a note")) {
      Rig.write(attach(cache, image), 0, BLOCK_BYTES, 5);
    }
  }

  private void assertDirtyBlockIsThere() throws IOException {
    try (FlashCache cache = FlashCache.openExisting(flash)) {
      assertThat(cache.note()).isEqualTo("a note");
      assertThat(Rig.read(attach(cache, image), 0, BLOCK_BYTES)).isEqualTo(5);
    }
  }

  private void overwrite(long offset, int... bytes) throws IOException {
    try (RandomAccessFile file = new RandomAccessFile(flash.toFile(), "rw")) {
      file.seek(offset);
      for (int value : bytes) {
        file.write(value);
      }
    }
  }

  private static CachedDisk attach(FlashCache cache, Path image) throws IOException {
    return cache.attach("vm", "", RawImage.open(image, true), Rig.options(WriteMode.WRITE_BACK));
  }

  private static Path loopDevice(Path file, int sectorBytes) {
    return Path.of(
        Tools.run("losetup", "-f", "--show", "--sector-size", sectorBytes, file).strip());
  }
}
