package io.flashfleet.cache.flash;

import io.flashfleet.cache.index.BlockKey;
import io.flashfleet.cache.index.ClusterMap;
import java.util.stream.LongStream;

/** Lists the blocks of a layer that are most worth carrying to another host. */
final class HotBlocks {
  private static final int ENTRIES_PER_LOCK = 2048;

  private HotBlocks() {}

  static long[] of(Index index, Layer layer, int limit) {
    ClusterMap clusters = index.clusters;
    LongStream.Builder referenced = LongStream.builder();
    LongStream.Builder others = LongStream.builder();
    for (int first = 0, end = ENTRIES_PER_LOCK; first < end; first = end, end += ENTRIES_PER_LOCK) {
      synchronized (index) {
        if (first >= clusters.entryLimit()) {
          break;
        }
        for (int entry = first; entry < Math.min(end, clusters.entryLimit()); entry++) {
          long cluster = clusters.key(entry);
          int left = BlockKey.layer(cluster) == layer.id() ? clusters.present(entry) : 0;
          for (; left != 0; left &= left - 1) {
            long key = cluster + Integer.numberOfTrailingZeros(left);
            boolean isReferenced = (clusters.referenced(entry) & BlockKey.bit(key)) != 0;
            (isReferenced ? referenced : others).add(BlockKey.block(key));
          }
        }
      }
    }
    return LongStream.concat(referenced.build(), others.build()).limit(limit).toArray();
  }
}
