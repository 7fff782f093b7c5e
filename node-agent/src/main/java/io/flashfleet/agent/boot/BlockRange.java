package io.flashfleet.agent.boot;

import io.flashfleet.storage.Image;
import io.flashfleet.storage.StorageException;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.nio.ByteBuffer;
import java.util.Arrays;
import java.util.BitSet;
import java.util.stream.Stream;
import java.util.zip.CRC32C;

/** A buffer for consecutive blocks of a base. A cache, a peer and the base fill it in turn. */
final class BlockRange {
  static final int BLOCK_BYTES = 4096;
  static final int MAX_BLOCKS = 256;

  final long first;
  final int count;
  final byte[] data;
  final BitSet held = new BitSet();

  BlockRange(long first, int count) {
    this.first = first;
    this.count = count;
    data = new byte[count * BLOCK_BYTES];
  }

  /** The ranges that cover just these ascending blocks, made one at a time. */
  static Iterable<BlockRange> over(long[] blocks) {
    return () ->
        Stream.iterate(0, at -> at < blocks.length, at -> at + runAt(blocks, at))
            .map(at -> new BlockRange(blocks[at], runAt(blocks, at)))
            .iterator();
  }

  private static int runAt(long[] blocks, int at) {
    int count = 1;
    while (count < MAX_BLOCKS
        && at + count < blocks.length
        && blocks[at + count] == blocks[at] + count) {
      count++;
    }
    return count;
  }

  static int checksum(ByteBuffer bytes) {
    CRC32C crc = new CRC32C();
    crc.update(bytes);
    return (int) crc.getValue();
  }

  ByteBuffer block(int index) {
    return ByteBuffer.wrap(data, index * BLOCK_BYTES, BLOCK_BYTES).slice();
  }

  /** Marks a block that has just been read as held, or fails if it does not have this checksum. */
  void verify(int index, int checksum) throws StorageException {
    if (checksum(block(index)) != checksum) {
      throw new StorageException(
          StorageException.Kind.INVALID, "block " + (first + index) + " fails its checksum");
    }
    held.set(index);
  }

  long offset() {
    return first * BLOCK_BYTES;
  }

  long heldBytes() {
    return (long) held.cardinality() * BLOCK_BYTES;
  }

  boolean isComplete() {
    return held.cardinality() == count;
  }

  boolean overlaps(BlockRange other) {
    return first < other.first + other.count && other.first < first + count;
  }

  /** The part of the buffer for some blocks, cut off where the image ends within a block. */
  MemorySegment within(Image image, int index, int blocks) {
    long start = (long) index * BLOCK_BYTES;
    long length = Math.min((long) blocks * BLOCK_BYTES, image.size() - offset() - start);
    return MemorySegment.ofArray(data).asSlice(start, length);
  }

  /** Reads the blocks that are still missing from an image, and returns how many bytes they are. */
  long readRest(Image image) throws IOException {
    long before = heldBytes();
    for (int at = held.nextClearBit(0), end; at < count; at = held.nextClearBit(end)) {
      int next = held.nextSetBit(at);
      end = next < 0 ? count : next;
      Arrays.fill(data, at * BLOCK_BYTES, end * BLOCK_BYTES, (byte) 0);
      image.read(offset() + (long) at * BLOCK_BYTES, within(image, at, end - at));
      held.set(at, end);
    }
    return heldBytes() - before;
  }
}
