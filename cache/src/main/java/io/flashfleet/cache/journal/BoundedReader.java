package io.flashfleet.cache.journal;

import static io.flashfleet.cache.index.BlockKey.BLOCK_BYTES;
import static io.flashfleet.storage.BlockDevice.SECTOR_BYTES;
import static java.nio.charset.StandardCharsets.ISO_8859_1;

import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.util.HashMap;
import java.util.Map;

/**
 * Reads a disk for one search, within a budget. What lies outside a volume or past the budget reads
 * as zeroes, which no parser accepts, so every loop over a guest's structures comes to an end.
 */
final class BoundedReader {
  private static final int BUDGET_BLOCKS = 2048;

  private final BlockSource disk;
  private final Map<Long, byte[]> blocks = new HashMap<>();
  private long spent;

  BoundedReader(BlockSource disk) {
    this.disk = disk;
  }

  /** Returns little-endian bytes. The volume's pieces must be whole sectors. */
  ByteBuffer read(Volume volume, long offset, int length) throws IOException {
    byte[] bytes = new byte[length];
    spent += Math.ceilDiv(length, BLOCK_BYTES);
    for (int done = 0, step; done < length && offset >= 0 && !isSpent(); done += step) {
      step = (int) Math.min(length - done, SECTOR_BYTES - (offset + done) % SECTOR_BYTES);
      long at = volume.toDisk(offset + done);
      if (at != Volume.NONE) {
        System.arraycopy(block(at / BLOCK_BYTES), (int) (at % BLOCK_BYTES), bytes, done, step);
      }
    }
    return ByteBuffer.wrap(bytes).order(ByteOrder.LITTLE_ENDIAN);
  }

  boolean isSpent() {
    return Math.max(spent, blocks.size()) > BUDGET_BLOCKS;
  }

  /** How much work the search has been, in blocks. */
  long cost() {
    return Math.min(BUDGET_BLOCKS, Math.max(spent, blocks.size()));
  }

  static long unsignedInt(ByteBuffer bytes, int at) {
    return Integer.toUnsignedLong(bytes.getInt(at));
  }

  static boolean hasText(ByteBuffer bytes, int at, String text) {
    return bytes.slice(at, text.length()).equals(ISO_8859_1.encode(text));
  }

  private byte[] block(long block) throws IOException {
    byte[] bytes = blocks.get(block);
    if (bytes == null) {
      bytes = new byte[BLOCK_BYTES];
      disk.read(block, MemorySegment.ofArray(bytes));
      blocks.put(block, bytes);
    }
    return bytes;
  }
}
