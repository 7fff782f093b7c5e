package io.flashfleet.agent.boot;

import io.flashfleet.storage.Image;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.nio.ByteBuffer;
import java.util.Arrays;
import java.util.BitSet;
import java.util.stream.Stream;
import java.util.zip.CRC32C;

/** Consecutive blocks of a base, which one source after another fills. */
final class Span {
  static final int BLOCK_BYTES = 4096;
  static final int MAX_BLOCKS = 256;

  /** Fills what it can of {@code count} missing blocks, from the span's {@code index}. */
  interface Filler {
    void fill(int index, int count) throws IOException;
  }

  final long first;
  final int count;
  final byte[] data;
  final BitSet held = new BitSet();

  Span(long first, int count) {
    this.first = first;
    this.count = count;
    data = new byte[count * BLOCK_BYTES];
  }

  /** The spans that cover just these ascending blocks, made one at a time. */
  static Iterable<Span> over(long[] blocks) {
    return () ->
        Stream.iterate(0, at -> at < blocks.length, at -> at + runAt(blocks, at))
            .map(at -> new Span(blocks[at], runAt(blocks, at)))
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

  long offset() {
    return first * BLOCK_BYTES;
  }

  long heldBytes() {
    return (long) held.cardinality() * BLOCK_BYTES;
  }

  boolean isComplete() {
    return held.cardinality() == count;
  }

  boolean overlaps(Span other) {
    return first < other.first + other.count && other.first < first + count;
  }

  /** Those bytes of some blocks that lie within an image, whose last block may be short. */
  MemorySegment within(Image image, int index, int blocks) {
    long start = (long) index * BLOCK_BYTES;
    long length = Math.min((long) blocks * BLOCK_BYTES, image.size() - offset() - start);
    return MemorySegment.ofArray(data).asSlice(start, length);
  }

  void fillGaps(Filler filler) throws IOException {
    for (int at = held.nextClearBit(0), end; at < count; at = held.nextClearBit(end)) {
      int next = held.nextSetBit(at);
      end = next < 0 ? count : next;
      filler.fill(at, end - at);
    }
  }

  /** Completes the span from an image, and returns the bytes that this took. */
  long readRest(Image image) throws IOException {
    long before = heldBytes();
    fillGaps(
        (index, blocks) -> {
          Arrays.fill(data, index * BLOCK_BYTES, (index + blocks) * BLOCK_BYTES, (byte) 0);
          image.read(offset() + (long) index * BLOCK_BYTES, within(image, index, blocks));
          held.set(index, index + blocks);
        });
    return heldBytes() - before;
  }
}
