package io.flashfleet.cache.journal;

import io.flashfleet.cache.index.OffHeapArray;
import java.util.concurrent.ThreadLocalRandom;

/**
 * Where a journal last logged each block of its file system. Like the log it is a ring, in which
 * the oldest entry makes way. Entries are chained from hash buckets, and all links are stored plus
 * one.
 *
 * <pre>
 * 0       8          16     20       24
 * | block | position | next | isLive |
 * </pre>
 */
final class LoggedBlockMap {
  private static final long ENTRY_BYTES = 24;
  private static final int POSITION_AT = 8;
  private static final int NEXT_AT = 16;
  private static final int IS_LIVE_AT = 20;

  private final OffHeapArray entries = new OffHeapArray();
  private final OffHeapArray buckets = new OffHeapArray();
  private final int capacity;

  /** Secret, so that a guest cannot choose blocks that share a chain. */
  private final long multiplier = ThreadLocalRandom.current().nextLong() | 1;

  private int oldest;

  LoggedBlockMap(int capacity) {
    this.capacity = capacity;
  }

  /** Returns {@link Volume#NONE} if the log has no copy. */
  long positionOf(long block) {
    int link = buckets.getInt(bucketOf(block));
    while (link != 0 && entries.getLong(entryOf(link)) != block) {
      link = entries.getInt(entryOf(link) + NEXT_AT);
    }
    return link == 0 ? Volume.NONE : entries.getLong(entryOf(link) + POSITION_AT);
  }

  void put(long block, long position) {
    remove(block);
    int link = oldest + 1;
    oldest = link % capacity;
    long entry = entryOf(link);
    if (entries.getInt(entry + IS_LIVE_AT) != 0) {
      remove(entries.getLong(entry));
    }
    entries.setLong(entry, block);
    entries.setLong(entry + POSITION_AT, position);
    entries.setInt(entry + NEXT_AT, buckets.getInt(bucketOf(block)));
    entries.setInt(entry + IS_LIVE_AT, 1);
    buckets.setInt(bucketOf(block), link);
  }

  void remove(long block) {
    OffHeapArray holder = buckets;
    long linkAt = bucketOf(block);
    for (int link = holder.getInt(linkAt); link != 0; link = holder.getInt(linkAt)) {
      long entry = entryOf(link);
      if (entries.getLong(entry) == block) {
        holder.setInt(linkAt, entries.getInt(entry + NEXT_AT));
        entries.setInt(entry + IS_LIVE_AT, 0);
        return;
      }
      holder = entries;
      linkAt = entry + NEXT_AT;
    }
  }

  private long bucketOf(long block) {
    return Math.unsignedMultiplyHigh(block * multiplier, capacity) * Integer.BYTES;
  }

  private static long entryOf(int link) {
    return (link - 1) * ENTRY_BYTES;
  }
}
