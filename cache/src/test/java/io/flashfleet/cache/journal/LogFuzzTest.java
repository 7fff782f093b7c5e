package io.flashfleet.cache.journal;

import static io.flashfleet.cache.index.BlockKey.BLOCK_BYTES;

import io.flashfleet.storage.Fuzzer;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.List;
import org.junit.jupiter.api.Test;

/** No log makes its follower throw, or name a copy outside the journal. */
public class LogFuzzTest {
  private static final int JOURNAL_BLOCKS = 300;

  /** Each piece of the input is a position, and the start of the block that is written there. */
  private static final int PIECE_BYTES = 96;

  public static void fuzzerTestOneInput(byte[] input) {
    Volume area = Volume.wholeDisk(JOURNAL_BLOCKS * BLOCK_BYTES);
    byte[] superblock = TinyExt4.logSuperblock(1, JOURNAL_BLOCKS, 0);
    Log log = new Log(area, 0, LogFormat.of(ByteBuffer.wrap(superblock)));
    for (int at = 0; at < input.length; at += PIECE_BYTES) {
      ByteBuffer block = ByteBuffer.allocate(BLOCK_BYTES);
      block.put(0, input, at, Math.min(PIECE_BYTES, input.length - at));
      long position = block.getChar(0);
      log.noteWrite(position * BLOCK_BYTES, block.putInt(0, LogFormat.MAGIC));
    }
    for (int block = 0; block < 16; block++) {
      long copy = log.copyOf(block);
      if (copy < Volume.NONE || copy >= JOURNAL_BLOCKS) {
        throw new AssertionError("block " + copy + " is not in the journal");
      }
    }
  }

  @Test
  void survivesHostileLogs() throws IOException {
    List<byte[]> seeds = new ArrayList<>();
    for (int features : List.of(0x1, 0x3, 0x9, 0x13, 0x21)) {
      ByteBuffer seed = ByteBuffer.allocate(4 * PIECE_BYTES);
      seed.put(TinyExt4.logSuperblock(1, JOURNAL_BLOCKS, features), 0, PIECE_BYTES);
      seed.put(TinyExt4.descriptor(1, 5, 6), 0, PIECE_BYTES);
      seed.put(TinyExt4.commit(1), 0, PIECE_BYTES).putInt(0).putInt(5).putInt(2).putInt(24);
      for (int piece = 0; piece < 4; piece++) {
        seed.putChar(piece * PIECE_BYTES, (char) (4 * piece));
      }
      seeds.add(seed.array());
    }
    Fuzzer.run(LogFuzzTest.class, 15_000, seeds);
  }
}
