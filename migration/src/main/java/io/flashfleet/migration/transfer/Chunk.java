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
import java.util.Arrays;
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

  private Chunk(long[] blocks, byte[] masks, ByteBuffer data) {
    this.blocks = blocks;
    this.masks = masks;
    this.data = data;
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
    return new Chunk(
        Arrays.copyOf(blocks, count), masks, ByteBuffer.wrap(data, 0, count * BLOCK_BYTES));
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
    Arrays.setAll(blocks, message::getBlocks);
    ByteString masks = message.getMasks();
    Checksums.verify(message.getCrc32C(), Checksums.ofBlocks(blocks, masks, message.getData()));
    return new Chunk(blocks, masks.toByteArray(), message.getData().asReadOnlyByteBuffer());
  }

  /** Encodes the chunk without copying its buffer, which therefore must not change afterwards. */
  public BlockChunk encode() {
    BlockChunk.Builder message = BlockChunk.newBuilder();
    Arrays.stream(blocks).forEach(message::addBlocks);
    message.setMasks(ByteString.copyFrom(masks, 0, blocks.length));
    message.setData(UnsafeByteOperations.unsafeWrap(data));
    int checksum = Checksums.ofBlocks(blocks, message.getMasks(), message.getData());
    return message.setCrc32C(checksum).build();
  }

  public int count() {
    return blocks.length;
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
