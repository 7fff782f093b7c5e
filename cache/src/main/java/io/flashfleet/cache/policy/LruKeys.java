package io.flashfleet.cache.policy;

import io.flashfleet.cache.index.BlockKey;
import java.util.Arrays;

/**
 * A set of block keys in order of use. Each has a place, numbered from 1, for as long as it is in
 * the set. It takes about 30 bytes for each key that it has held at once. Not thread-safe.
 */
public final class LruKeys {
  /** No place. It also heads the ring of places, after the newest and before the oldest. */
  public static final int NONE = 0;

  private long[] keys = new long[16];
  private int[] next = new int[16];
  private int[] previous = new int[16];
  private int[] chain = new int[16];
  private int[] buckets = new int[32];
  private int limit = 1;
  private int firstFree;
  private int size;

  public int size() {
    return size;
  }

  /** Returns a key's place, or {@link #NONE}. */
  public int find(long key) {
    int place = buckets[bucket(key)];
    while (place != NONE && keys[place] != key) {
      place = chain[place];
    }
    return place;
  }

  /** Adds a key that is not in the set as the newest, and returns its place. */
  public int add(long key) {
    int place = firstFree;
    if (place != NONE) {
      firstFree = next[place];
    } else {
      place = limit++;
      if (place == keys.length) {
        grow();
      }
    }
    keys[place] = key;
    hash(place);
    link(place);
    size++;
    return place;
  }

  public void touch(int place) {
    unlink(place);
    link(place);
  }

  public void remove(int place) {
    int bucket = bucket(keys[place]);
    int before = buckets[bucket];
    if (before == place) {
      buckets[bucket] = chain[place];
    } else {
      while (chain[before] != place) {
        before = chain[before];
      }
      chain[before] = chain[place];
    }
    unlink(place);
    next[place] = firstFree;
    firstFree = place;
    size--;
  }

  /** Returns the place used next after this one; after {@link #NONE} comes the oldest. */
  public int newer(int place) {
    return next[place];
  }

  public long key(int place) {
    return keys[place];
  }

  private void grow() {
    int length = keys.length + keys.length / 2;
    keys = Arrays.copyOf(keys, length);
    next = Arrays.copyOf(next, length);
    previous = Arrays.copyOf(previous, length);
    chain = Arrays.copyOf(chain, length);
    if (length > buckets.length / 2) {
      buckets = new int[2 * buckets.length];
      for (int place = next[NONE]; place != NONE; place = next[place]) {
        hash(place);
      }
    }
  }

  private void hash(int place) {
    int bucket = bucket(keys[place]);
    chain[place] = buckets[bucket];
    buckets[bucket] = place;
  }

  /** Keeps the blocks of a cluster side by side, since requests touch them together. */
  private int bucket(long key) {
    long cluster = (BlockKey.cluster(key) ^ key >>> 40) * 0x9E3779B97F4A7C15L;
    return (int) (((cluster ^ cluster >>> 29) * 0xD6E8FEB86659FD93L >>> 32) + key)
        & (buckets.length - 1);
  }

  private void link(int place) {
    previous[place] = previous[NONE];
    next[place] = NONE;
    next[previous[NONE]] = place;
    previous[NONE] = place;
  }

  private void unlink(int place) {
    next[previous[place]] = next[place];
    previous[next[place]] = previous[place];
  }
}
