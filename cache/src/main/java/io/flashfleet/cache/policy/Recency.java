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

  /** Ticks count from 1, because a new entry holds 0 and must not pass for one used just now. */
  private static final int TICKS = 255;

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
    // The aging hand moves downwards. Upwards it would never catch up with a growing index.
    agingHand = (agingHand > 0 ? agingHand : map.entryLimit()) - 1;
    if (age(agingHand) == OLDEST) {
      lastTicks.setByte(agingHand, Math.floorMod(tick - OLDEST - 1, TICKS) + 1);
    }
    if (++usedInTick > map.entryLimit() / TICKS_PER_ROUND) {
      usedInTick = 0;
      tick = tick % TICKS + 1;
    }
  }

  int age(int entry) {
    return Math.min(Math.floorMod(tick - lastTicks.getByte(entry), TICKS), OLDEST);
  }
}
