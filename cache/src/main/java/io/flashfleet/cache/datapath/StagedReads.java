package io.flashfleet.cache.datapath;

import static io.flashfleet.cache.index.BlockKey.BLOCK_BYTES;

import io.flashfleet.cache.flash.BlockBatch;
import io.flashfleet.cache.flash.Layer;
import io.flashfleet.cache.index.BlockKey;
import io.flashfleet.cache.policy.StagedData;

/**
 * One layer's view of the {@link StagedData}: copies in memory of blocks that were read from its
 * image and not admitted to flash. Blocks are taken and kept under their block lock, and dropped
 * whenever the image is written.
 */
record StagedReads(StagedData data, Layer layer) {
  boolean isEnabled() {
    return data.capacity() > 0;
  }

  /** Fills a block of a batch from memory, if it is there. */
  boolean take(BlockBatch batch, int i) {
    return data.get(key(batch.block(i)), batch.buffer(), (long) i * BLOCK_BYTES);
  }

  void keep(BlockBatch batch, int i) {
    data.put(key(batch.block(i)), batch.buffer(), (long) i * BLOCK_BYTES);
  }

  void drop(long firstBlock, long endBlock) {
    data.drop(key(firstBlock), key(endBlock));
  }

  void dropAll() {
    data.drop(key(0), BlockKey.of(layer.id() + 1, 0));
  }

  private long key(long block) {
    return BlockKey.of(layer.id(), block);
  }
}
