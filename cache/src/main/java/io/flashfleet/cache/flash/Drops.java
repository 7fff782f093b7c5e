package io.flashfleet.cache.flash;

import static io.flashfleet.cache.index.BlockKey.CLUSTER_BLOCKS;
import static io.flashfleet.cache.index.ClusterMap.NONE;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import io.flashfleet.cache.index.BlockKey;
import io.flashfleet.cache.index.ClusterMap;
import java.io.IOException;

/** Removes blocks that are out of date, a bounded number under each hold of the index lock. */
public final class Drops {
  private static final int ENTRIES_PER_LOCK = 2048;

  /** Which blocks to drop. */
  public enum Which {
    CLEAN,
    DIRTY,
    ALL
  }

  private final Index index;

  @GuardedBy("index")
  private final ClusterMap clusters;

  private final LogWriter logWriter;

  Drops(Index index, LogWriter logWriter) {
    this.index = index;
    this.logWriter = logWriter;
    clusters = index.clusters;
  }

  public boolean isAnyCached(Layer layer, long firstBlock, long endBlock) {
    synchronized (index) {
      for (long block = firstBlock; block < endBlock; block = BlockKey.nextCluster(block)) {
        int entry = clusters.find(layer.key(block));
        if (entry != NONE && (clusters.present(entry) & BlockKey.bits(block, endBlock)) != 0) {
          return true;
        }
      }
      return false;
    }
  }

  public void dropRange(Layer layer, long firstBlock, long endBlock, Which which)
      throws IOException {
    for (long done = firstBlock; done < endBlock; done += logWriter.maxRecords) {
      long first = done;
      long end = Math.min(endBlock, first + logWriter.maxRecords);
      logWriter.change(
          (int) (end - first),
          () -> {
            synchronized (index) {
              for (long block = first; block < end; block = BlockKey.nextCluster(block)) {
                int entry = clusters.find(layer.key(block));
                if (entry != NONE) {
                  drop(layer, entry, mask(entry, which) & BlockKey.bits(block, end));
                }
              }
            }
          });
    }
  }

  /** Drops a clean block so that the layer's next flush makes that durable. */
  public void invalidate(Layer layer, long block) throws IOException {
    dropRange(layer, block, block + 1, Which.CLEAN);
    synchronized (index) {
      layer.flushLsn = Math.max(layer.flushLsn, layer.lastDropLsn);
    }
  }

  /** Drops a layer's blocks by searching the whole index. Nobody may be adding to the layer. */
  public void dropAll(Layer layer, Which which) throws IOException {
    for (int entry = 0; entry != NONE; ) {
      int first = entry;
      entry = logWriter.compute(logWriter.maxRecords, () -> dropSome(layer, first, which));
    }
  }

  /** Drops all clean blocks, durably. */
  public void forgetClean(Layer layer) throws IOException {
    dropAll(layer, Which.CLEAN);
    logWriter.sync();
  }

  /** Clears the index of a layer that flash no longer lists. */
  void unmapAll(Layer layer) {
    for (int first = 0; layer.cachedBlocks > 0; first += ENTRIES_PER_LOCK) {
      synchronized (index) {
        int end = Math.min(first + ENTRIES_PER_LOCK, clusters.entryLimit());
        for (int entry = first; entry < end; entry++) {
          long cluster = clusters.key(entry);
          int left = BlockKey.layer(cluster) == layer.id() ? clusters.present(entry) : 0;
          for (; left != 0; left &= left - 1) {
            index.unmap(layer, entry, cluster + Integer.numberOfTrailingZeros(left));
          }
        }
      }
    }
  }

  /** Drops what one change has room for. Returns the next index entry, or NONE at the end. */
  private int dropSome(Layer layer, int first, Which which) {
    synchronized (index) {
      long lastLsn = index.log.lsn() + logWriter.maxRecords - CLUSTER_BLOCKS;
      for (int entry = first; entry < clusters.entryLimit() && layer.cachedBlocks > 0; entry++) {
        if (entry - first == ENTRIES_PER_LOCK || index.log.lsn() > lastLsn) {
          return entry;
        }
        if (BlockKey.layer(clusters.key(entry)) == layer.id()) {
          drop(layer, entry, mask(entry, which));
        }
      }
      return NONE;
    }
  }

  @GuardedBy("index")
  private int mask(int entry, Which which) {
    return switch (which) {
      case CLEAN -> clusters.present(entry) & ~clusters.dirty(entry);
      case DIRTY -> clusters.dirty(entry);
      case ALL -> clusters.present(entry);
    };
  }

  @GuardedBy("index")
  private void drop(Layer layer, int entry, int mask) {
    long cluster = clusters.key(entry);
    for (int left = mask; left != 0; left &= left - 1) {
      index.drop(layer, entry, cluster + Integer.numberOfTrailingZeros(left));
    }
  }
}
