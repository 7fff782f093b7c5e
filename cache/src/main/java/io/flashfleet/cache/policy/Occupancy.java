package io.flashfleet.cache.policy;

/**
 * How many blocks the index holds, in all or of one layer. Without the index lock, answers may be
 * slightly out of date.
 */
public interface Occupancy {
  long cachedBlocks();

  long dirtyBlocks();
}
