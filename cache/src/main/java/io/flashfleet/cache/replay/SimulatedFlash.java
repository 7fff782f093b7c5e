package io.flashfleet.cache.replay;

import io.flashfleet.cache.index.BlockKey;
import io.flashfleet.cache.index.ClusterMap;
import io.flashfleet.cache.policy.AdmissionPolicy;
import io.flashfleet.cache.policy.CachePolicy;
import io.flashfleet.cache.policy.DiskSettings;
import io.flashfleet.cache.policy.LruKeys;
import io.flashfleet.cache.policy.Occupancy;
import io.flashfleet.cache.policy.PolicyOptions;
import io.flashfleet.cache.policy.Replacement;
import java.util.ArrayList;
import java.util.List;
import org.jspecify.annotations.Nullable;

/** The agent's index and replacement with no device under them. No block is ever dirty. */
final class SimulatedFlash {
  private static final class Count implements Occupancy {
    long blocks;

    @Override
    public long cachedBlocks() {
      return blocks;
    }

    @Override
    public long dirtyBlocks() {
      return 0;
    }
  }

  static final int BASE_LAYER = 1;

  /** The agent also evicts in batches. Here they are small enough not to shrink the cache. */
  private static final int MAX_VICTIMS = 64;

  final CachePolicy policy;
  private final ClusterMap map = new ClusterMap();
  private final long capacity;
  private final Replacement replacement;

  /** Exact LRU, for comparison only. If it is set, the index and its replacement are not used. */
  private final @Nullable LruKeys lru;

  private final long[] victims = new long[MAX_VICTIMS];
  private final Count all = new Count();

  /** By layer number, which starts at the base. */
  private final List<Count> layers = new ArrayList<>(List.of(new Count(), new Count()));

  /** The cluster that was last looked up. Caching it pays, as its blocks come and go together. */
  private long foundCluster = -1;

  private int foundEntry;

  SimulatedFlash(long capacity, PolicyOptions options, boolean isLru) {
    this.capacity = capacity;
    this.lru = isLru ? new LruKeys() : null;
    this.policy = new CachePolicy(map, all, capacity, options, 0);
    this.replacement = policy.replacement();
  }

  int newLayer() {
    layers.add(new Count());
    return layers.size() - 1;
  }

  AdmissionPolicy attach(int layer, DiskSettings settings) {
    return policy.attach(layer, layers.get(layer), settings);
  }

  long blocks() {
    return all.blocks;
  }

  /** Uses a block, if it is cached. */
  boolean use(long key, int user) {
    if (lru != null) {
      int place = lru.find(key);
      if (place != LruKeys.NONE) {
        lru.touch(place);
      }
      return place != LruKeys.NONE;
    }
    boolean isCached = holds(key);
    if (isCached) {
      replacement.used(entry(key), key, user);
    }
    return isCached;
  }

  void add(long key, int user) {
    if (lru != null) {
      if (all.blocks == capacity) {
        int oldest = lru.newer(LruKeys.NONE);
        count(lru.key(oldest), -1);
        lru.remove(oldest);
      }
      lru.add(key);
    } else {
      while (all.blocks == capacity) {
        evict(replacement.victims(victims, Math.clamp(capacity / 512, 1, MAX_VICTIMS)));
      }
      foundEntry = map.mark(entry(key), key);
      replacement.added(foundEntry, key, user);
    }
    count(key, 1);
  }

  void mask(long key, int user) {
    if (holds(key)) {
      replacement.masked(entry(key), BlockKey.bit(key), user);
    }
  }

  private boolean holds(long key) {
    int entry = entry(key);
    return entry != ClusterMap.NONE && (map.present(entry) & BlockKey.bit(key)) != 0;
  }

  void evictSurplus() {
    int count;
    while (lru == null
        && (count = replacement.surplus(victims, MAX_VICTIMS)) != Replacement.NO_SURPLUS) {
      evict(count);
    }
  }

  private int entry(long key) {
    if (BlockKey.cluster(key) != foundCluster) {
      foundCluster = BlockKey.cluster(key);
      foundEntry = map.find(key);
    }
    return foundEntry;
  }

  private void evict(int count) {
    for (int i = 0; i < count; i++) {
      int entry = entry(victims[i]);
      replacement.removed(entry, victims[i]);
      foundEntry = map.unmark(entry, victims[i]);
      count(victims[i], -1);
    }
  }

  private void count(long key, int change) {
    layers.get(BlockKey.layer(key)).blocks += change;
    all.blocks += change;
  }
}
