package io.flashfleet.cache.journal;

import static io.flashfleet.cache.index.BlockKey.BLOCK_BYTES;
import static org.assertj.core.api.Assertions.assertThat;

import java.io.IOException;
import java.nio.ByteBuffer;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.HashMap;
import java.util.Map;
import java.util.Random;
import java.util.stream.LongStream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

/** What is learnt from transactions, most of which debugfs has written. */
class LogTest {
  private static final int LOG = TinyExt4.JOURNAL_BLOCK;

  @TempDir Path directory;

  @ParameterizedTest
  @CsvSource({
    "^64bit, jo",
    "64bit, jo",
    "^64bit, jo -c -v 2",
    "64bit, jo -c -v 2",
    "^64bit, jo -c -v 3",
    "64bit, jo -c -v 3"
  })
  void committedBlocksHaveCopiesUnlessEscapedOrRevoked(String width, String open)
      throws IOException {
    Path image = Disks.fileSystem(directory, 32, "-t ext4 -b 4096 -O metadata_csum," + width);
    Journals journals = Disks.search(Files.readAllBytes(image));
    byte[] data = new byte[600 * BLOCK_BYTES];
    new Random(1).nextBytes(data);
    ByteBuffer.wrap(data).putInt(7 * BLOCK_BYTES, LogFormat.MAGIC);
    Path file = Files.write(directory.resolve("data"), data);
    Disks.debugfs(
        image, open, "jw -b 5000-5599 " + file, "jw -r 5003,5004", "jw -c -b 6000 " + file, "jc");

    byte[] disk = Files.readAllBytes(image);
    Disks.write(journals, 0, disk);

    for (int i = 0; i < 600; i++) {
      long copy = journals.copyOf(5000 + i);
      if (i == 3 || i == 4 || i == 7) {
        assertThat(copy).isEqualTo(Journals.NONE);
      } else {
        assertThat(Disks.block(disk, copy)).isEqualTo(Disks.block(data, i));
      }
    }
    assertThat(journals.copyOf(6000)).as("a block that was not committed").isEqualTo(Journals.NONE);
  }

  @Test
  void aDescriptorThatFailsItsChecksumIsPassedOver() throws IOException {
    Path image = Disks.fileSystem(directory, 32, "-t ext4 -b 4096 -O metadata_csum");
    Disks.debugfs(image, "jo -c", "jw -b 5000 /dev/zero", "jc");
    byte[] disk = Files.readAllBytes(image);
    Journals intact = Disks.search(disk);
    Disks.write(intact, 0, disk);

    disk[(int) (intact.copyOf(5000) - 1) * BLOCK_BYTES + 2000]++;
    Journals damaged = Disks.search(disk);
    Disks.write(damaged, 0, disk);

    assertThat(damaged.copyOf(5000)).isEqualTo(Journals.NONE);
  }

  @ParameterizedTest
  @CsvSource({"0, 300", "32, 44"})
  void theLogWrapsAroundBeforeItsFastCommits(int features, int end) throws IOException {
    Journals journals = tiny(300);
    Disks.write(journals, LOG, TinyExt4.logSuperblock(1, 300, features));

    Disks.write(journals, LOG + end - 2, TinyExt4.descriptor(9, 400, 401, 402));
    Disks.write(journals, LOG + end, TinyExt4.descriptor(9, 403));
    Disks.write(journals, LOG + 3, TinyExt4.commit(9));

    assertThat(LongStream.range(400, 404).map(journals::copyOf))
        .containsExactly(LOG + end - 1L, LOG + 1L, LOG + 2L, Journals.NONE);
  }

  @Test
  void aCommitMayOvertakeItsDescriptorButDoesNotCommitAnother() throws IOException {
    Journals journals = tiny(32);
    Disks.write(journals, LOG + 1, TinyExt4.descriptor(1, 100));
    Disks.write(journals, LOG + 3, TinyExt4.commit(2));
    Disks.write(journals, LOG + 1, TinyExt4.descriptor(2, 101));

    assertThat(journals.copyOf(100)).isEqualTo(Journals.NONE);
    assertThat(journals.copyOf(101)).isEqualTo(LOG + 2);
  }

  @Test
  void anUnknownFeatureEndsTheFollowing() throws IOException {
    Journals journals = tiny(32);
    Disks.write(journals, LOG, TinyExt4.logSuperblock(1, 32, 0x40));
    Disks.write(journals, LOG + 1, TinyExt4.descriptor(1, 100));
    Disks.write(journals, LOG + 3, TinyExt4.commit(1));

    assertThat(journals.copyOf(100)).isEqualTo(Journals.NONE);
  }

  @Test
  void copiesAreTheLatestOfTheLastEntries() {
    Random random = new Random(1);
    LoggedBlockMap copies = new LoggedBlockMap(16);
    Map<Long, Long> model = new HashMap<>();
    for (long position = 0; position < 5000; position++) {
      long block = random.nextInt(24);
      copies.put(block, position);
      model.put(block, position);
      model.values().remove(position - 16);
      if (random.nextInt(4) == 0) {
        copies.remove(position % 24);
        model.remove(position % 24);
      }
      for (long each = 0; each < 24; each++) {
        assertThat(copies.positionOf(each)).isEqualTo(model.getOrDefault(each, Volume.NONE));
      }
    }
  }

  private static Journals tiny(int journalBlocks) throws IOException {
    return Disks.search(Arrays.copyOf(TinyExt4.withJournal(journalBlocks), 512 * BLOCK_BYTES));
  }
}
