package io.flashfleet.cache.policy;

import io.flashfleet.cache.demand.WorkingSet;
import io.flashfleet.cache.index.BlockKey;
import io.flashfleet.cache.index.PackedMap;
import org.jspecify.annotations.Nullable;

/**
 * What one disk holds of the cache and what it is entitled to, in blocks. It changes only under the
 * index lock; admission reads the volatile fields without it.
 */
final class Account {
  /**
   * The disk's tags, by index entry of a shared layer: the mask of tagged blocks in the low half,
   * and of those that it used since its CLOCK hand passed in the high half.
   */
  final PackedMap tags = new PackedMap(Integer.SIZE);

  int layer;
  volatile Occupancy own;
  volatile long tagged;
  volatile long share;

  /** The most that the disk may hold, even with flash to spare. */
  volatile long limit = Long.MAX_VALUE;

  volatile DiskSettings.Share bounds = new DiskSettings.Share(0, 0, 1);
  int hand;

  /** The cached blocks that the disk used again. Only the rECS and rCrS allocators count them. */
  @Nullable WorkingSet reaccessed;

  Account(int layer, Occupancy own) {
    this.layer = layer;
    this.own = own;
  }

  long used() {
    return own.cachedBlocks() + tagged;
  }

  long dirty() {
    return own.dirtyBlocks();
  }

  long minimum() {
    return BlockKey.endBlock(bounds.minBytes());
  }

  long maximum() {
    long maxBytes = bounds.maxBytes();
    return maxBytes == 0 ? Long.MAX_VALUE : maxBytes / BlockKey.BLOCK_BYTES;
  }

  /** How many blocks to evict now, so that a disk near its limit can go on admitting new ones. */
  long surplus() {
    long room = limit - used();
    return room <= limit / 64 ? Math.min(limit / 32 + 1 - room, used() - dirty()) : 0;
  }
}
