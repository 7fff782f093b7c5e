package io.flashfleet.cache.flash;

import static io.flashfleet.cache.index.BlockKey.CLUSTER_BLOCKS;
import static io.flashfleet.cache.index.ClusterMap.NONE;

import io.flashfleet.cache.index.BlockKey;
import io.flashfleet.cache.index.ClusterMap;
import java.io.IOException;

/**
 * Lists a layer's dirty blocks in order, and turns them clean. The cleaner <em>claims</em> blocks
 * before it copies them. A write cancels the claim, so a block that changed meanwhile stays dirty.
 */
public final class DirtyBlocks {
  private final Index index;
  private final LogWriter logWriter;

  DirtyBlocks(Index index, LogWriter logWriter) {
    this.index = index;
    this.logWriter = logWriter;
  }

  /** Lists the first dirty blocks of a range with their sector masks, and counts them. */
  public int list(Layer layer, long firstBlock, long endBlock, long[] blocks, int[] sectors) {
    return list(layer, firstBlock, endBlock, blocks, sectors, 0);
  }

  /** Adds to a list that has {@code listed} blocks already, and returns its new length. */
  public int list(
      Layer layer, long firstBlock, long endBlock, long[] blocks, int[] sectors, int listed) {
    int count = listed;
    long block = firstBlock;
    while (block < endBlock && count < blocks.length) {
      synchronized (index) {
        int region = layer.dirtyRegions.nextSetBit(Layer.region(block));
        if (region < 0) {
          break;
        }
        long regionStart = (long) region << Layer.REGION_SHIFT;
        long regionEnd = regionStart + (1 << Layer.REGION_SHIFT);
        long from = Math.max(block, regionStart);
        int before = count;
        count = listRange(layer, from, Math.min(endBlock, regionEnd), blocks, sectors, count);
        if (count == before && from == regionStart && regionEnd <= endBlock) {
          layer.dirtyRegions.clear(region);
        }
        block = regionEnd;
      }
    }
    return count;
  }

  /** Whether a layer has a dirty sector at or after an offset. */
  public boolean isAnyFrom(Layer layer, long offset) {
    long[] blocks = new long[2];
    int[] sectors = new int[2];
    int count = list(layer, offset / BlockKey.BLOCK_BYTES, Long.MAX_VALUE, blocks, sectors);
    return count == 2
        || (count == 1
            && (sectors[0] & BlockBatch.sectorsWithin(blocks[0], offset, Long.MAX_VALUE)) != 0);
  }

  /** Claims those of the blocks that are still dirty, and makes their content durable. */
  public void claim(Layer layer, long[] blocks, int count) throws IOException {
    ClusterMap clusters = index.clusters;
    synchronized (index) {
      for (int i = 0; i < count; i++) {
        long key = layer.key(blocks[i]);
        int entry = clusters.find(key);
        if (index.isDirty(entry, key)) {
          clusters.setCleaning(entry, clusters.cleaning(entry) | BlockKey.bit(key));
        }
      }
    }
    // Otherwise a crash could bring back an older clean copy of what the image is about to get.
    logWriter.sync(layer.flushLsn);
  }

  /** Leaves selected only the blocks that are still claimed. */
  public void selectClaimed(BlockBatch batch) {
    synchronized (index) {
      for (int i = 0; i < batch.count; i++) {
        batch.selected[i] &= isClaimed(index.clusters.find(batch.keys[i]), batch.keys[i]);
      }
    }
  }

  /** Keeps the cleaner from calling blocks clean whose place in the image is about to change. */
  public void cancelClaims(Layer layer, long firstBlock, long endBlock) {
    ClusterMap clusters = index.clusters;
    synchronized (index) {
      for (long block = firstBlock; block < endBlock; block = nextCluster(block)) {
        int entry = clusters.find(layer.key(block));
        if (entry != NONE) {
          clusters.setCleaning(entry, clusters.cleaning(entry) & ~within(block, endBlock));
        }
      }
    }
  }

  /**
   * Marks as clean those of the blocks that are still claimed. The image must durably have them.
   */
  public void markClean(Layer layer, long[] blocks, int count) throws IOException {
    for (int done = 0; done < count; done += logWriter.maxRecords) {
      int from = done;
      int to = Math.min(count, done + logWriter.maxRecords);
      logWriter.change(
          to - from,
          () -> {
            for (int i = from; i < to; i++) {
              long key = layer.key(blocks[i]);
              int entry = index.clusters.find(key);
              if (isClaimed(entry, key)) {
                index.markClean(layer, entry, key);
              }
            }
          });
    }
    logWriter.publish(layer.flushLsn);
  }

  private boolean isClaimed(int entry, long key) {
    return entry != NONE && (index.clusters.cleaning(entry) & BlockKey.bit(key)) != 0;
  }

  private int listRange(
      Layer layer, long first, long end, long[] blocks, int[] sectors, int listed) {
    int count = listed;
    for (long block = first; block < end && count < blocks.length; block = nextCluster(block)) {
      int entry = index.clusters.find(layer.key(block));
      int left = entry == NONE ? 0 : index.clusters.dirty(entry) & within(block, end);
      long cluster = BlockKey.cluster(layer.key(block));
      for (; left != 0 && count < blocks.length; left &= left - 1) {
        long key = cluster + Integer.numberOfTrailingZeros(left);
        blocks[count] = BlockKey.block(key);
        sectors[count++] = index.slots.sectors(index.clusters.slot(entry, key));
      }
    }
    return count;
  }

  static long nextCluster(long block) {
    return BlockKey.cluster(block) + CLUSTER_BLOCKS;
  }

  /** The mask of a cluster's blocks from {@code block} up to {@code end}. */
  static int within(long block, long end) {
    long blocks = Math.min(end - BlockKey.cluster(block), CLUSTER_BLOCKS);
    return (1 << blocks) - 1 & -BlockKey.bit(block);
  }
}
