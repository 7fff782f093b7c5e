package io.flashfleet.migration.transfer;

import static io.flashfleet.migration.transfer.SectorMap.BLOCK_BYTES;

import com.google.protobuf.ByteString;
import com.google.protobuf.UnsafeByteOperations;
import io.flashfleet.cache.BlockTransfer;
import io.flashfleet.cache.flash.FlashFailedException;
import io.flashfleet.storage.StorageException;
import io.flashfleet.v1.BlockChunk;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.nio.ByteBuffer;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Some blocks on their way between agents, each with a mask of its valid sectors. */
public final class Chunk {
  /** The most blocks in a chunk. */
  public static final int MAX_BLOCKS = 256;

  private static final Logger LOG = LoggerFactory.getLogger(Chunk.class);

  private final long[] blocks;
  private final byte[] masks;
  private final ByteBuffer data;
  private final int count;

  private Chunk(long[] blocks, byte[] masks, ByteBuffer data, int count) {
    this.blocks = blocks;
    this.masks = masks;
    this.data = data;
    this.count = count;
  }

  /**
   * Reads whatever a cache has of some blocks, using {@code data} as the chunk's buffer. A bad
   * block is left out, so that it holds up no other: whoever needs it finds it missing.
   */
  public static Chunk read(BlockTransfer cache, long[] wanted, byte[] data) throws IOException {
    MemorySegment buffer = MemorySegment.ofArray(data);
    int[] sectors;
    try {
      sectors = cache.readCached(wanted, wanted.length, buffer);
    } catch (StorageException e) {
      sectors = new int[wanted.length];
      for (int i = 0; i < wanted.length; i++) {
        sectors[i] = readIfSound(cache, wanted[i], buffer.asSlice((long) i * BLOCK_BYTES));
      }
    }
    long[] blocks = new long[wanted.length];
    byte[] masks = new byte[wanted.length];
    int count = 0;
    for (int i = 0; i < wanted.length; i++) {
      if (sectors[i] != 0) {
        if (count < i) {
          System.arraycopy(data, i * BLOCK_BYTES, data, count * BLOCK_BYTES, BLOCK_BYTES);
        }
        blocks[count] = wanted[i];
        masks[count++] = (byte) sectors[i];
      }
    }
    return new Chunk(blocks, masks, ByteBuffer.wrap(data, 0, count * BLOCK_BYTES), count);
  }

  private static int readIfSound(BlockTransfer cache, long block, MemorySegment target)
      throws IOException {
    try {
      return cache.readCached(block, target);
    } catch (FlashFailedException e) {
      throw e;
    } catch (StorageException e) {
      LOG.error("a block cannot be moved: {}", e.getMessage());
      return 0;
    }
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
    ByteBuffer data = message.getData().asReadOnlyByteBuffer();
    Chunk chunk = new Chunk(blocks, message.getMasks().toByteArray(), data, count);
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
        .setData(UnsafeByteOperations.unsafeWrap(data))
        .setCrc32C(Checksums.of(guardedParts()))
        .build();
  }

  private ByteBuffer[] guardedParts() {
    ByteBuffer numbers = ByteBuffer.allocate(count * Long.BYTES);
    numbers.asLongBuffer().put(blocks, 0, count);
    return new ByteBuffer[] {numbers, ByteBuffer.wrap(masks, 0, count), data.duplicate()};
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
    return MemorySegment.ofBuffer(data);
  }

  MemorySegment data(int i) {
    return data().asSlice((long) i * BLOCK_BYTES, BLOCK_BYTES);
  }
}
