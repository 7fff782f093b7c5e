package io.flashfleet.cache.policy;

import io.flashfleet.cache.index.ClusterMap;
import io.flashfleet.cache.index.OffHeapArray;

/**
 * How long ago each cluster was used, in one byte a cluster. Time is counted in ticks, and a tick
 * lasts until a 64th of the index has been used in it.
 */
final class Recency {
  /** Ages stop growing here, so that a byte's worth of ticks never wraps round to seem new. */
  static final int OLDEST = 160;

  private static final int TICKS_PER_ROUND = 64;

  private final ClusterMap map;
  private final OffHeapArray lastTicks = new OffHeapArray();
  private int tick = 1;
  private int usedInTick;
  private int agingHand;

  Recency(ClusterMap map) {
    this.map = map;
  }

  void touch(int entry) {
    if (lastTicks.getByte(entry) == tick) {
      return;
    }
    lastTicks.setByte(entry, tick);
    agingHand = agingHand + 1 < map.entryLimit() ? agingHand + 1 : 0;
    if (age(agingHand) == OLDEST) {
      lastTicks.setByte(agingHand, (tick - OLDEST) & 0xff);
    }
    if (++usedInTick > map.entryLimit() / TICKS_PER_ROUND) {
      usedInTick = 0;
      tick = (tick + 1) & 0xff;
    }
  }

  int age(int entry) {
    return Math.min((tick - lastTicks.getByte(entry)) & 0xff, OLDEST);
  }
}
