package io.flashfleet.cache.journal;

import static io.flashfleet.cache.index.BlockKey.BLOCK_BYTES;
import static io.flashfleet.storage.BlockDevice.SECTOR_BYTES;
import static org.assertj.core.api.Assertions.assertThat;

import java.io.IOException;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.BitSet;
import java.util.List;
import java.util.Random;
import java.util.function.LongUnaryOperator;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.ValueSource;

/** Where the journal is found, against where debugfs says that it is. */
class SearchTest {
  private static final String EXT4 = "-t ext4 -b 4096";
  private static final int MIB = Disks.MIB;

  @TempDir Path directory;

  @ParameterizedTest
  @ValueSource(
      strings = {
        EXT4,
        EXT4 + " -O ^64bit,^flex_bg -I 128",
        EXT4 + " -O fast_commit",
        EXT4 + " -g 256 -O ^flex_bg,^sparse_super,^resize_inode",
        "-t ext3 -b 4096 -J size=8",
        "-t ext4 -b 1024"
      })
  void onAWholeDisk(String options) throws IOException {
    Path image = Disks.fileSystem(directory, 32, options);
    assertFound(Files.readAllBytes(image), image, offset -> offset);
  }

  @ParameterizedTest
  @CsvSource(
      delimiter = '|',
      value = {
        "2048  | label: dos; 2048,32768",
        "63    | label: dos; 63,32768",
        "16384 | label: dos; 2048,2048; 4096,,E; 6144,2048; 10240,2048; 16384,32768",
        "8192  | label: gpt; 2048,2048; 8192,32768"
      })
  void inAPartition(int sector, String table) throws IOException {
    Path image = Disks.blank(directory, 32);
    Disks.partition(image, table.split("; ", -1));
    Path fileSystem = Disks.fileSystem(directory, 16, EXT4);
    byte[] disk = Files.readAllBytes(image);
    System.arraycopy(Files.readAllBytes(fileSystem), 0, disk, sector * SECTOR_BYTES, 16 * MIB);

    assertFound(disk, fileSystem, offset -> offset + sector * SECTOR_BYTES);
  }

  @Test
  void inALogicalVolumeOfTwoSegmentsWithOrWithoutAPartition() throws IOException {
    byte[] physical = Files.readAllBytes(Disks.physicalVolume(directory));
    Path fileSystem = Disks.fileSystem(directory, 16, EXT4);
    System.arraycopy(Files.readAllBytes(fileSystem), 0, physical, MIB, 4 * MIB);
    System.arraycopy(Files.readAllBytes(fileSystem), 4 * MIB, physical, 9 * MIB, 12 * MIB);
    LongUnaryOperator place = offset -> offset + (offset < 4 * MIB ? MIB : 5 * MIB);
    assertFound(physical, fileSystem, place);

    Path image = Disks.blank(directory, 42);
    Disks.partition(image, "label: gpt", "2048,81920");
    byte[] disk = Files.readAllBytes(image);
    System.arraycopy(physical, 0, disk, MIB, physical.length);
    assertFound(disk, fileSystem, place.andThen(offset -> offset + MIB));
  }

  @Test
  void notWhereThereIsNone() throws IOException {
    byte[] noise = new byte[MIB];
    new Random(1).nextBytes(noise);
    byte[] ext2 = Files.readAllBytes(Disks.fileSystem(directory, 8, "-t ext2"));

    for (byte[] disk : List.of(noise, ext2, new byte[0], new byte[512])) {
      assertThat(Disks.search(disk).count(null)).isZero();
    }
  }

  @Test
  void anExtentTreeThatLoopsCostsNoMoreThanTheBudget() throws IOException {
    ByteBuffer disk = ByteBuffer.allocate(16 * BLOCK_BYTES).order(ByteOrder.LITTLE_ENDIAN);
    disk.put(TinyExt4.withJournal(8));
    for (int depth = 5; depth >= 0; depth--) {
      int node = depth == 5 ? 2 * BLOCK_BYTES + 7 * 256 + 0x28 : (8 + depth) * BLOCK_BYTES;
      disk.putInt(node, 340 << 16 | 0xf30a).putChar(node + 6, (char) depth);
      for (int entry = 1; entry <= (depth == 5 ? 4 : 340); entry++) {
        disk.putInt(node + 12 * entry + 4, 8 + depth - 1).putInt(node + 12 * entry + 8, 0);
      }
    }

    Journals journals = Disks.search(disk.array());
    journals.noteChange(0, 512);

    assertThat(journals.count(null)).isZero();
    assertThat(journals.isSearchDue(30_000_000_000L)).isFalse();
    assertThat(journals.isSearchDue(60_000_000_000L)).isTrue();
  }

  @Test
  void aVolumeKeepsOnlyItsFirstPieces() {
    Volume.Builder scattered = new Volume.Builder(Volume.wholeDisk(1L << 40));
    for (long piece = 0; piece < 3000; piece++) {
      scattered.add(piece * SECTOR_BYTES, 2 * piece * SECTOR_BYTES, SECTOR_BYTES);
    }
    Volume volume = scattered.build();

    assertThat(volume.pieces()).hasSize(2048);
    assertThat(volume.toDisk(2047 * SECTOR_BYTES)).isEqualTo(2 * 2047 * SECTOR_BYTES);
    assertThat(volume.toDisk(2048 * SECTOR_BYTES)).isEqualTo(Volume.NONE);
  }

  private static void assertFound(byte[] disk, Path fileSystem, LongUnaryOperator place)
      throws IOException {
    String report = Disks.debugfs(fileSystem, "stats -h", "stat <8>");
    long blockBytes = Long.parseLong(report.replaceAll("(?s).*Block size: +(\\d+).*", "$1"));
    BitSet sectors = new BitSet();
    Matcher run = Pattern.compile("\\([\\d-]+\\):(\\d+)(?:-(\\d+))?").matcher(report);
    while (run.find()) {
      long end = (Long.parseLong(run.group(run.group(2) == null ? 1 : 2)) + 1) * blockBytes;
      for (long at = Long.parseLong(run.group(1)) * blockBytes; at < end; at += SECTOR_BYTES) {
        sectors.set((int) (place.applyAsLong(at) / SECTOR_BYTES));
      }
    }
    BitSet expected = new BitSet();
    BitSet found = new BitSet();
    Journals journals = Disks.search(disk);
    for (int block = 0; block < disk.length / BLOCK_BYTES; block++) {
      expected.set(block, sectors.nextClearBit(8 * block) >= 8 * block + 8);
      found.set(block, journals.internal().nextOutside(block) != block);
    }
    assertThat(expected.cardinality()).isGreaterThan(250);
    assertThat(found).isEqualTo(expected);
    assertThat(journals.count(null)).isOne();
  }
}
