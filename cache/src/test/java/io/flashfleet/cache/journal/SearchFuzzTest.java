package io.flashfleet.cache.journal;

import static io.flashfleet.cache.index.BlockKey.BLOCK_BYTES;

import io.flashfleet.storage.Fuzzer;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** No partition table, LVM metadata or file system makes a search throw, hang or leave the disk. */
public class SearchFuzzTest {
  private static final long DISK_BYTES = 1L << 40;

  /** The disk repeats the input, so that wherever a structure points there is more of it. */
  public static void fuzzerTestOneInput(byte[] input) throws IOException {
    int blocks = input.length / BLOCK_BYTES + 1;
    Journals journals = new Journals(0);
    journals.search(
        (block, target) -> {
          if (block < 0 || block >= DISK_BYTES / BLOCK_BYTES) {
            throw new AssertionError("block " + block + " is not on the disk");
          }
          Disks.source(input).read(block % blocks, target);
        },
        DISK_BYTES,
        0);
    if (journals.internal().overlap(DISK_BYTES, DISK_BYTES) != 0) {
      throw new AssertionError("a journal lies past the end of the disk");
    }
  }

  @Test
  void survivesHostileDisks(@TempDir Path directory) throws IOException {
    Path mbr = Disks.blank(directory, 1);
    Disks.partition(mbr, "label: dos", "1,1", "2,20,E", "4,1", "8,1");
    Path gpt = Disks.blank(directory, 4);
    Disks.partition(gpt, "label: gpt", "2048,2048");
    List<byte[]> seeds = new ArrayList<>();
    for (Path image : List.of(mbr, gpt, Disks.physicalVolume(directory))) {
      seeds.add(Arrays.copyOf(Files.readAllBytes(image), 4 * BLOCK_BYTES));
    }
    byte[] indirect = TinyExt4.withJournal(8);
    indirect[2 * BLOCK_BYTES + 7 * 256 + 0x22] = 0;
    seeds.addAll(List.of(TinyExt4.withJournal(8), TinyExt4.journalDevice(8), indirect));

    Fuzzer.run(SearchFuzzTest.class, 1000, seeds);
  }
}
