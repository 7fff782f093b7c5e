package io.flashfleet.migration.replica;

import static io.flashfleet.migration.transfer.SectorMap.BLOCK_BYTES;

import com.google.protobuf.ByteString;
import com.google.protobuf.UnsafeByteOperations;
import io.flashfleet.cache.BlockTransfer;
import io.flashfleet.migration.transfer.Checksums;
import io.flashfleet.migration.transfer.LinkException;
import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.StorageException.Kind;
import io.flashfleet.v1.ReplicaBlocks;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.nio.ByteBuffer;
import java.util.Arrays;
import java.util.Map;
import java.util.stream.IntStream;

/**
 * Blocks on their way to or from a replica, each with 4 KiB of the data.
 *
 * @param sectors a mask of each block's dirty sectors; 0 says that the block is not dirty
 */
record ReplicaBatch(long[] blocks, int[] sectors, MemorySegment data) {
  static final int MAX_BLOCKS = 256;
  static final int MAX_LISTED = 65536;

  /** Block numbers from here on are refused: they would lie beyond 1 PiB. */
  private static final long END_BLOCK = 1L << 38;

  /** Reads dirty sectors. A block that is bad on flash has the mask {@link BlockTransfer#LOST}. */
  static ReplicaBatch read(BlockTransfer disk, long[] blocks) throws IOException {
    return read(disk, blocks, Map.of());
  }

  static ReplicaBatch read(BlockTransfer disk, long[] blocks, Map<Long, MemorySegment> recentCopies)
      throws IOException {
    MemorySegment data = MemorySegment.ofArray(new byte[blocks.length * BLOCK_BYTES]);
    return new ReplicaBatch(blocks, disk.readDirty(blocks, data, recentCopies), data);
  }

  MemorySegment data(int i) {
    return data.asSlice((long) i * BLOCK_BYTES, BLOCK_BYTES);
  }

  long[] lost() {
    return IntStream.range(0, blocks.length)
        .filter(i -> sectors[i] == BlockTransfer.LOST)
        .mapToLong(i -> blocks[i])
        .toArray();
  }

  /** Encodes the dirty blocks, and a drop for each other block that is in {@code held}. */
  ReplicaBlocks encode(BlockSet held) {
    long[] sent = new long[blocks.length];
    byte[] masks = new byte[blocks.length];
    ByteBuffer bytes = ByteBuffer.allocate(blocks.length * BLOCK_BYTES);
    int count = 0;
    for (int i = 0; i < blocks.length; i++) {
      if (sectors[i] != 0) {
        bytes.put(data(i).asByteBuffer());
      }
      if (sectors[i] != 0 || held.contains(blocks[i])) {
        sent[count] = blocks[i];
        masks[count++] = (byte) sectors[i];
      }
    }
    return toMessage(
        Arrays.copyOf(sent, count),
        ByteString.copyFrom(masks, 0, count),
        UnsafeByteOperations.unsafeWrap(bytes.array(), 0, bytes.position()));
  }

  static ReplicaBlocks toMessage(long[] blocks, ByteString sectors, ByteString data) {
    ReplicaBlocks.Builder message = ReplicaBlocks.newBuilder().setSectors(sectors).setData(data);
    Arrays.stream(blocks).forEach(message::addBlocks);
    return message.setCrc32C(Checksums.ofBlocks(blocks, sectors, data)).build();
  }

  static ReplicaBatch decode(ReplicaBlocks message) throws StorageException {
    long[] blocks = verify(message);
    if (blocks.length > MAX_BLOCKS || message.getSectors().size() != blocks.length) {
      throw malformed();
    }
    int[] sectors = new int[blocks.length];
    byte[] data = new byte[blocks.length * BLOCK_BYTES];
    int at = 0;
    for (int i = 0; i < blocks.length; i++) {
      sectors[i] = message.getSectors().byteAt(i) & 0xff;
      if (sectors[i] != 0) {
        if (at + BLOCK_BYTES > message.getData().size()) {
          throw malformed();
        }
        message.getData().substring(at, at + BLOCK_BYTES).copyTo(data, i * BLOCK_BYTES);
        at += BLOCK_BYTES;
      }
    }
    return new ReplicaBatch(blocks, sectors, MemorySegment.ofArray(data));
  }

  /** Returns the numbers of the blocks in a message, if it is intact and they are in order. */
  static long[] verify(ReplicaBlocks message) throws StorageException {
    long[] blocks = new long[message.getBlocksCount()];
    Arrays.setAll(blocks, message::getBlocks);
    if (Checksums.ofBlocks(blocks, message.getSectors(), message.getData())
        != message.getCrc32C()) {
      throw new LinkException("a replica's blocks failed their checksum on the way", null);
    }
    for (int i = 0; i < blocks.length; i++) {
      if (blocks[i] <= (i == 0 ? -1 : blocks[i - 1]) || blocks[i] >= END_BLOCK) {
        throw malformed();
      }
    }
    return blocks;
  }

  private static StorageException malformed() {
    return new StorageException(
        Kind.INVALID,
        "a replica's blocks must be in order and at most 256, each with a mask and its data");
  }
}
