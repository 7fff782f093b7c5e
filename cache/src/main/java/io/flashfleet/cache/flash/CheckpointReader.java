package io.flashfleet.cache.flash;

import io.flashfleet.cache.index.BlockKey;
import io.flashfleet.storage.Buffers;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.nio.ByteBuffer;
import java.util.function.Consumer;

/** Loads the clusters of a checkpoint into an empty index that has its layers. */
final class CheckpointReader {
  static final int WINDOW_BYTES = 16 * Checkpoint.CHUNK_BYTES;

  private final Flash flash;
  private final Index index;
  private final int[] slots = new int[BlockKey.CLUSTER_BLOCKS];
  private boolean isAllListed = true;

  CheckpointReader(Flash flash, Index index) {
    this.flash = flash;
    this.index = index;
  }

  /**
   * Loads the clusters, and gives the other records to the consumer. Returns false if it left out
   * clusters of layers that the superblock does not list.
   */
  boolean read(Checkpoint checkpoint, Consumer<Records.Entry> records) throws IOException {
    synchronized (index) {
      index.clusters.expect((int) (checkpoint.bytes() / Checkpoint.MAX_ITEM_BYTES));
    }
    MemorySegment memory = Buffers.aligned(Math.min(WINDOW_BYTES, checkpoint.bytes()));
    ByteBuffer window = memory.asByteBuffer();
    ByteBuffer chunk = ByteBuffer.allocate(Math.min(Checkpoint.CHUNK_BYTES, window.capacity()));
    long windowStart = 0;
    long windowEnd = 0;
    for (long done = 0; done < checkpoint.bytes(); ) {
      int size = (int) Math.min(Checkpoint.CHUNK_BYTES, checkpoint.bytes() - done);
      if (done + size > windowEnd) {
        windowStart = done;
        windowEnd = Math.min(done + WINDOW_BYTES, checkpoint.bytes());
        flash.readCheckpoint(
            index.layout.checkpointOffset(checkpoint.area()) + done,
            memory.asSlice(0, windowEnd - done));
      }
      chunk.clear().put(0, window, (int) (done - windowStart), size);
      int length = chunk.getInt(Checkpoint.LENGTH_AT);
      if (length < Checkpoint.HEADER_BYTES
          || length > size
          || chunk.getLong(Checkpoint.NONCE_AT) != checkpoint.nonce() + done
          || !MetadataChecksum.isIntact(chunk, 0, length)) {
        throw Superblocks.damaged("its map checkpoint is unreadable at byte " + done);
      }
      loadItems(chunk.limit(length), records);
      done += Layout.roundUp(length, Buffers.ALIGNMENT);
    }
    return isAllListed;
  }

  private void loadItems(ByteBuffer chunk, Consumer<Records.Entry> records) {
    for (int at = Checkpoint.HEADER_BYTES; at < chunk.limit(); ) {
      if (chunk.array()[at] == Checkpoint.CLUSTER) {
        at = loadCluster(chunk.array(), at);
      } else {
        records.accept(Records.read(chunk.array(), at));
        at += Records.BYTES;
      }
    }
  }

  /** Returns where the next item starts. */
  private int loadCluster(byte[] chunk, int start) {
    synchronized (index) {
      long key = BigEndian.getLong(chunk, start + Checkpoint.KEY_AT);
      int masks = BigEndian.getInt(chunk, start + Checkpoint.MASKS_AT);
      int present = masks >>> Character.SIZE;
      int count = Integer.bitCount(present);
      int at = start + Checkpoint.BLOCKS_AT;
      if (!index.layers.containsKey(BlockKey.layer(key))) {
        isAllListed = false;
        return at + count * Checkpoint.BYTES_PER_BLOCK;
      }
      for (int i = 0; i < count; i++, at += Checkpoint.BYTES_PER_BLOCK) {
        slots[i] = BigEndian.getInt(chunk, at);
        index.slots.describe(
            slots[i],
            BigEndian.getInt(chunk, at + Checkpoint.CRC_AT),
            chunk[at + Checkpoint.SECTORS_AT] & 0xff);
      }
      index.clusters.putCluster(key, present, (char) masks, slots);
      return at;
    }
  }
}
