package io.flashfleet.migration.transfer;

import static io.flashfleet.migration.transfer.SectorMap.BLOCK_BYTES;

import com.google.protobuf.ByteString;
import com.google.protobuf.UnsafeByteOperations;
import io.flashfleet.v1.BlockChunk;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.nio.ByteBuffer;

/** Some blocks on their way between agents, each with a mask of its valid sectors. */
public final class Chunk {
  /** The most blocks in a chunk. */
  public static final int MAX_BLOCKS = 64;

  /** Where blocks come from. */
  public interface Reader {
    /** Fills sectors of a block, and returns their mask. */
    int read(long block, MemorySegment target) throws IOException;
  }

  private final long[] blocks;
  private final byte[] masks;
  private final byte[] data;
  private int count;

  public Chunk(int capacity) {
    this(new long[capacity], new byte[capacity], new byte[capacity * BLOCK_BYTES], 0);
  }

  private Chunk(long[] blocks, byte[] masks, byte[] data, int count) {
    this.blocks = blocks;
    this.masks = masks;
    this.data = data;
    this.count = count;
  }

  static Chunk decode(BlockChunk message) throws LinkException {
    int count = message.getBlocksCount();
    if (message.getMasks().size() != count
        || message.getData().size() != (long) count * BLOCK_BYTES) {
      throw new LinkException("another agent sent a malformed chunk", null);
    }
    long[] blocks = new long[count];
    for (int i = 0; i < count; i++) {
      blocks[i] = message.getBlocks(i);
    }
    Chunk chunk =
        new Chunk(blocks, message.getMasks().toByteArray(), message.getData().toByteArray(), count);
    Checksums.verify(message.getCrc32C(), chunk.guardedParts());
    return chunk;
  }

  /** Encodes the chunk, which must not change afterwards. */
  public BlockChunk encode() {
    BlockChunk.Builder message = BlockChunk.newBuilder();
    for (int i = 0; i < count; i++) {
      message.addBlocks(blocks[i]);
    }
    return message
        .setMasks(ByteString.copyFrom(masks, 0, count))
        .setData(UnsafeByteOperations.unsafeWrap(data, 0, count * BLOCK_BYTES))
        .setCrc32C(Checksums.of(guardedParts()))
        .build();
  }

  private ByteBuffer[] guardedParts() {
    ByteBuffer numbers = ByteBuffer.allocate(count * Long.BYTES);
    numbers.asLongBuffer().put(blocks, 0, count);
    return new ByteBuffer[] {
      numbers, ByteBuffer.wrap(masks, 0, count), ByteBuffer.wrap(data, 0, count * BLOCK_BYTES)
    };
  }

  /** Adds a block if the reader has any of it. */
  public void add(long block, Reader reader) throws IOException {
    int mask = reader.read(block, data(count));
    if (mask != 0) {
      blocks[count] = block;
      masks[count++] = (byte) mask;
    }
  }

  void clear() {
    count = 0;
  }

  public int count() {
    return count;
  }

  long[] blocks() {
    return blocks;
  }

  int mask(int i) {
    return Byte.toUnsignedInt(masks[i]);
  }

  MemorySegment data() {
    return MemorySegment.ofArray(data);
  }

  MemorySegment data(int i) {
    return data().asSlice((long) i * BLOCK_BYTES, BLOCK_BYTES);
  }
}
