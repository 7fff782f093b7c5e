package io.flashfleet.cache.policy;

import io.flashfleet.cache.index.BlockKey;
import io.flashfleet.cache.index.ClusterMap;

/** CLOCK: a hand sweeps the index and evicts the blocks that were not used since it last passed. */
public final class Clock implements Replacement {
  private final ClusterMap map;
  private int hand;

  public Clock(ClusterMap map) {
    this.map = map;
  }

  @Override
  public void added(int entry, long key, int user) {}

  @Override
  public void used(int entry, long key, int user) {
    map.setReferenced(entry, map.referenced(entry) | BlockKey.bit(key));
  }

  @Override
  public void removed(int entry, long key) {}

  @Override
  public int victims(long[] keys, int wanted) {
    int count = 0;
    for (int left = Math.min(SCAN_ENTRIES, map.entryLimit()); left > 0 && count < wanted; left--) {
      int unused = map.present(hand) & ~map.dirty(hand) & ~map.referenced(hand);
      for (; unused != 0 && count < wanted; unused &= unused - 1) {
        keys[count++] = map.key(hand) + Integer.numberOfTrailingZeros(unused);
      }
      if (unused == 0) {
        map.setReferenced(hand, 0);
        hand = (hand + 1) % map.entryLimit();
      }
    }
    return count;
  }
}
