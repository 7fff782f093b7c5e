package io.flashfleet.storage.qcow2;

import io.flashfleet.storage.StorageException;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;

/**
 * The host clusters that hold the header and the active tables. In a damaged image an L2 entry or a
 * refcount can offer one of them for guest data, and writing there would destroy what is left.
 */
final class MetadataClusters {
  private final HostFile file;
  private final Map<Long, Long> words = new ConcurrentHashMap<>();

  MetadataClusters(HostFile file) {
    this.file = file;
  }

  void add(ClusterRange span) throws StorageException {
    requireNone(span);
    for (long cluster = span.first(); cluster < span.end(); cluster++) {
      words.merge(cluster / Long.SIZE, 1L << cluster, (word, bit) -> word | bit);
    }
  }

  void remove(ClusterRange span) {
    for (long cluster = span.first(); cluster < span.end(); cluster++) {
      long bit = 1L << cluster;
      words.computeIfPresent(cluster / Long.SIZE, (_, word) -> word & ~bit);
    }
  }

  void requireNone(ClusterRange span) throws StorageException {
    for (long cluster = span.first(); cluster < span.end(); cluster++) {
      if ((words.getOrDefault(cluster / Long.SIZE, 0L) & 1L << cluster) != 0) {
        throw file.damaged("cluster " + cluster + " holds metadata but is offered for another use");
      }
    }
  }
}
