package io.flashfleet.cache.flash;

import static io.flashfleet.cache.index.ClusterMap.NONE;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import io.flashfleet.cache.index.BlockKey;
import io.flashfleet.cache.index.ClusterMap;
import java.io.IOException;

/**
 * Lists a layer's dirty blocks in order, and turns them clean. The cleaner marks blocks as
 * <em>being cleaned</em> before it copies them. A write removes the mark, so a block that changed
 * meanwhile stays dirty.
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

  /** Marks as being cleaned those of the blocks that are still dirty, and makes them durable. */
  public void beginCleaning(Layer layer, long[] blocks, int count) throws IOException {
    synchronized (index) {
      ClusterMap clusters = index.clusters;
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

  /** Unselects the blocks that have been written or dropped since their cleaning began. */
  public void selectBeingCleaned(BlockBatch batch) {
    synchronized (index) {
      for (int i = 0; i < batch.count; i++) {
        batch.selected[i] &= isBeingCleaned(index.clusters.find(batch.keys[i]), batch.keys[i]);
      }
    }
  }

  /** Keeps the cleaner from turning blocks clean that a guest is about to change in the image. */
  public void cancelCleaning(Layer layer, long firstBlock, long endBlock) {
    synchronized (index) {
      ClusterMap clusters = index.clusters;
      for (long block = firstBlock; block < endBlock; block = BlockKey.nextCluster(block)) {
        int entry = clusters.find(layer.key(block));
        if (entry != NONE) {
          clusters.setCleaning(entry, clusters.cleaning(entry) & ~BlockKey.bits(block, endBlock));
        }
      }
    }
  }

  /** Turns clean those of the blocks that are still being cleaned and are durably in the image. */
  public void markClean(Layer layer, long[] blocks, int count) throws IOException {
    for (int done = 0; done < count; done += logWriter.maxRecords) {
      int from = done;
      int to = Math.min(count, done + logWriter.maxRecords);
      logWriter.change(to - from, () -> markSomeClean(layer, blocks, from, to));
    }
    logWriter.publish(layer.flushLsn);
  }

  private void markSomeClean(Layer layer, long[] blocks, int from, int to) {
    synchronized (index) {
      for (int i = from; i < to; i++) {
        long key = layer.key(blocks[i]);
        int entry = index.clusters.find(key);
        if (isBeingCleaned(entry, key)) {
          index.markClean(layer, entry, key);
        }
      }
    }
  }

  @GuardedBy("index")
  private boolean isBeingCleaned(int entry, long key) {
    return entry != NONE && (index.clusters.cleaning(entry) & BlockKey.bit(key)) != 0;
  }

  @GuardedBy("index")
  private int listRange(
      Layer layer, long first, long end, long[] blocks, int[] sectors, int listed) {
    int count = listed;
    for (long block = first;
        block < end && count < blocks.length;
        block = BlockKey.nextCluster(block)) {
      int entry = index.clusters.find(layer.key(block));
      int left = entry == NONE ? 0 : index.clusters.dirty(entry) & BlockKey.bits(block, end);
      long cluster = BlockKey.cluster(layer.key(block));
      for (; left != 0 && count < blocks.length; left &= left - 1) {
        long key = cluster + Integer.numberOfTrailingZeros(left);
        blocks[count] = BlockKey.block(key);
        sectors[count++] = index.slots.sectors(index.clusters.slot(entry, key));
      }
    }
    return count;
  }

  /**
   * @deprecated Use {@link #beginCleaning}.
   */
  @Deprecated
  public void claim(Layer layer, long[] blocks, int count) throws IOException {
    beginCleaning(layer, blocks, count);
  }

  /**
   * @deprecated Use {@link #selectBeingCleaned}.
   */
  @Deprecated
  public void selectClaimed(BlockBatch batch) {
    selectBeingCleaned(batch);
  }

  /**
   * @deprecated Use {@link #cancelCleaning}.
   */
  @Deprecated
  public void cancelClaims(Layer layer, long firstBlock, long endBlock) {
    cancelCleaning(layer, firstBlock, endBlock);
  }
}
