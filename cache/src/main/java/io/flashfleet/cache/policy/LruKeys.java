package io.flashfleet.cache.policy;

import io.flashfleet.cache.index.BlockKey;
import java.util.Arrays;

/**
 * A set of block keys in order of use. Each has a slot, numbered from 1, for as long as it is in
 * the set. It takes about 30 bytes for each key that it has held at once. Not thread-safe.
 */
public final class LruKeys {
  /** No slot. It is also the head of the ring: the oldest follows it, and it follows the newest. */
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

  /** Returns a key's slot, or {@link #NONE}. */
  public int find(long key) {
    int slot = buckets[bucket(key)];
    while (slot != NONE && keys[slot] != key) {
      slot = chain[slot];
    }
    return slot;
  }

  /** Adds a key that is not in the set as the newest, and returns its slot. */
  public int add(long key) {
    int slot = firstFree;
    if (slot != NONE) {
      firstFree = next[slot];
    } else {
      slot = limit++;
      if (slot == keys.length) {
        grow();
      }
    }
    keys[slot] = key;
    hash(slot);
    link(slot);
    size++;
    return slot;
  }

  public void touch(int slot) {
    unlink(slot);
    link(slot);
  }

  public void remove(int slot) {
    int bucket = bucket(keys[slot]);
    int before = buckets[bucket];
    if (before == slot) {
      buckets[bucket] = chain[slot];
    } else {
      while (chain[before] != slot) {
        before = chain[before];
      }
      chain[before] = chain[slot];
    }
    unlink(slot);
    next[slot] = firstFree;
    firstFree = slot;
    size--;
  }

  /** Returns the slot used next after this one; after {@link #NONE} comes the oldest. */
  public int newer(int slot) {
    return next[slot];
  }

  public long key(int slot) {
    return keys[slot];
  }

  private void grow() {
    int length = keys.length + keys.length / 2;
    keys = Arrays.copyOf(keys, length);
    next = Arrays.copyOf(next, length);
    previous = Arrays.copyOf(previous, length);
    chain = Arrays.copyOf(chain, length);
    if (length > buckets.length / 2) {
      buckets = new int[2 * buckets.length];
      for (int slot = next[NONE]; slot != NONE; slot = next[slot]) {
        hash(slot);
      }
    }
  }

  private void hash(int slot) {
    int bucket = bucket(keys[slot]);
    chain[slot] = buckets[bucket];
    buckets[bucket] = slot;
  }

  /** Keeps the blocks of a cluster side by side, since requests touch them together. */
  private int bucket(long key) {
    long cluster = (BlockKey.cluster(key) ^ key >>> 40) * 0x9E3779B97F4A7C15L;
    return (int) (((cluster ^ cluster >>> 29) * 0xD6E8FEB86659FD93L >>> 32) + key)
        & (buckets.length - 1);
  }

  private void link(int slot) {
    previous[slot] = previous[NONE];
    next[slot] = NONE;
    next[previous[NONE]] = slot;
    previous[NONE] = slot;
  }

  private void unlink(int slot) {
    next[previous[slot]] = next[slot];
    previous[next[slot]] = previous[slot];
  }
}
