package io.flashfleet.cache.index;

import java.util.Arrays;

/**
 * COWCache's virtual cache map: a hash table with one entry for each 64 KiB cluster that has any
 * block cached. The key and the hash chain are thus paid once for up to 16 blocks, and an entry
 * lists the slots of only those blocks that are present.
 *
 * <pre>
 * 0     8         10      12           14         16     20      24
 * | key | present | dirty | referenced | cleaning | next | slots |
 * </pre>
 *
 * <p>{@code slots} is the slot itself for a lone block, and otherwise names a vector of 2, 4, 8 or
 * 16 slots in block order. An entry keeps its number while it has a block. The table grows by
 * linear hashing, one bucket at a time, so no call ever rehashes it all.
 */
public final class ClusterMap {
  /** No entry, or no slot. */
  public static final int NONE = -1;

  private static final long ENTRY_BYTES = 24;
  private static final int PRESENT = 8;
  private static final int DIRTY = 10;
  private static final int REFERENCED = 12;
  private static final int CLEANING = 14;
  private static final int NEXT = 16;
  private static final int SLOTS = 20;

  private final OffHeapArray entries = new OffHeapArray();

  /** Each holds its first entry plus one, so that untouched memory is an empty bucket. */
  private final OffHeapArray buckets = new OffHeapArray();

  private final SlotVectors[] pools = {
    new SlotVectors(2), new SlotVectors(4), new SlotVectors(8), new SlotVectors(16)
  };
  private final int[] unpacked = new int[BlockKey.CLUSTER_BLOCKS];
  private int bucketCount = 1;
  private int entryLimit;
  private int entryCount;
  private int firstFree = NONE;

  /** Returns the entry of the cluster that a block lies in, or {@link #NONE}. */
  public int find(long key) {
    long cluster = BlockKey.cluster(key);
    int entry = head(bucket(cluster));
    while (entry != NONE && key(entry) != cluster) {
      entry = next(entry);
    }
    return entry;
  }

  /** Returns the slot of a block, given what {@link #find} said, or {@link #NONE}. */
  public int slot(int entry, long key) {
    int present = entry == NONE ? 0 : present(entry);
    int bit = BlockKey.bit(key);
    if ((present & bit) == 0) {
      return NONE;
    }
    int slots = entries.getInt(entry * ENTRY_BYTES + SLOTS);
    return present == bit ? slots : pool(present).get(slots, Integer.bitCount(present & bit - 1));
  }

  /** Lists the slots of an entry's blocks in order, and counts them. */
  public int copySlots(int entry, int[] slots) {
    int present = present(entry);
    int count = Integer.bitCount(present);
    slots[0] = entries.getInt(entry * ENTRY_BYTES + SLOTS);
    if (count > 1) {
      pool(present).getAll(slots[0], slots, count);
    }
    return count;
  }

  /** Sizes an empty map for that many clusters, so that it need not grow bucket by bucket. */
  public void expect(int clusters) {
    assert entryCount == 0;
    bucketCount = Math.max(bucketCount, clusters);
  }

  /** Maps a block to a slot, clears its cleaning bit, and returns its entry. */
  public int put(long key, int slot, boolean isDirty) {
    int entry = find(key);
    if (entry == NONE) {
      entry = addEntry(BlockKey.cluster(key));
    }
    int bit = BlockKey.bit(key);
    int present = present(entry);
    int rank = Integer.bitCount(present & bit - 1);
    if (present != bit && (present & bit) != 0) {
      pool(present).set(entries.getInt(entry * ENTRY_BYTES + SLOTS), rank, slot);
    } else if (Integer.bitCount(present) > 1 && pool(present) == pool(present | bit)) {
      int vector = entries.getInt(entry * ENTRY_BYTES + SLOTS);
      pool(present).insert(vector, Integer.bitCount(present), rank, slot);
      entries.setShort(entry * ENTRY_BYTES + PRESENT, present | bit);
    } else {
      int count = takeSlots(entry);
      if ((present & bit) == 0) {
        System.arraycopy(unpacked, rank, unpacked, rank + 1, count - rank);
      }
      unpacked[rank] = slot;
      storeSlots(entry, present | bit, unpacked);
    }
    setDirty(entry, isDirty ? dirty(entry) | bit : dirty(entry) & ~bit);
    setCleaning(entry, cleaning(entry) & ~bit);
    return entry;
  }

  /** Replaces all that is known of a cluster. {@code slots} lists its blocks' slots in order. */
  public void putCluster(long cluster, int present, int dirty, int[] slots) {
    int entry = find(cluster);
    if (entry == NONE) {
      entry = addEntry(cluster);
    }
    takeSlots(entry);
    storeSlots(entry, present, slots);
    setDirty(entry, dirty);
  }

  /** Unmaps a block that is present. The entry goes with its last block. */
  public void remove(int entry, long key) {
    int bit = BlockKey.bit(key);
    int present = present(entry);
    int rank = Integer.bitCount(present & bit - 1);
    int count = takeSlots(entry);
    System.arraycopy(unpacked, rank + 1, unpacked, rank, count - rank - 1);
    storeSlots(entry, present & ~bit, unpacked);
    setDirty(entry, dirty(entry) & ~bit);
    setReferenced(entry, referenced(entry) & ~bit);
    setCleaning(entry, cleaning(entry) & ~bit);
    if (present == bit) {
      removeEntry(entry);
    }
  }

  /**
   * Marks a block as present with no slot, for trace replay. {@code found} is the result of {@link
   * #find}. Returns the block's entry.
   */
  public int mark(int found, long key) {
    int entry = found == NONE ? addEntry(BlockKey.cluster(key)) : found;
    entries.setShort(entry * ENTRY_BYTES + PRESENT, present(entry) | BlockKey.bit(key));
    return entry;
  }

  /** Undoes {@link #mark}. Returns the entry, or {@link #NONE} if that was its last block. */
  public int unmark(int entry, long key) {
    int left = present(entry) & ~BlockKey.bit(key);
    entries.setShort(entry * ENTRY_BYTES + PRESENT, left);
    setReferenced(entry, referenced(entry) & left);
    if (left == 0) {
      removeEntry(entry);
    }
    return left == 0 ? NONE : entry;
  }

  /** Every entry's number is below this. Numbers not in use have no block present. */
  public int entryLimit() {
    return entryLimit;
  }

  /** The key of the entry's first block. */
  public long key(int entry) {
    return entries.getLong(entry * ENTRY_BYTES);
  }

  public int present(int entry) {
    return entries.getShort(entry * ENTRY_BYTES + PRESENT);
  }

  public int dirty(int entry) {
    return entries.getShort(entry * ENTRY_BYTES + DIRTY);
  }

  public void setDirty(int entry, int mask) {
    entries.setShort(entry * ENTRY_BYTES + DIRTY, mask);
  }

  /** One bit a block for the replacement policy. */
  public int referenced(int entry) {
    return entries.getShort(entry * ENTRY_BYTES + REFERENCED);
  }

  public void setReferenced(int entry, int mask) {
    entries.setShort(entry * ENTRY_BYTES + REFERENCED, mask);
  }

  /** The dirty blocks that the cleaner has chosen, and that nobody has written since. */
  public int cleaning(int entry) {
    return entries.getShort(entry * ENTRY_BYTES + CLEANING);
  }

  public void setCleaning(int entry, int mask) {
    entries.setShort(entry * ENTRY_BYTES + CLEANING, mask);
  }

  public long memoryBytes() {
    return entries.memoryBytes()
        + buckets.memoryBytes()
        + Arrays.stream(pools).mapToLong(SlotVectors::memoryBytes).sum();
  }

  private SlotVectors pool(int present) {
    return pools[31 - Integer.numberOfLeadingZeros(Integer.bitCount(present) - 1)];
  }

  /** Moves an entry's slots to {@link #unpacked}, frees their vector, and counts them. */
  private int takeSlots(int entry) {
    int count = copySlots(entry, unpacked);
    if (count > 1) {
      pool(present(entry)).free(entries.getInt(entry * ENTRY_BYTES + SLOTS));
    }
    return count;
  }

  private void storeSlots(int entry, int present, int[] slots) {
    int count = Integer.bitCount(present);
    int stored = slots[0];
    if (count > 1) {
      SlotVectors pool = pool(present);
      stored = pool.allocate();
      pool.setAll(stored, slots, count);
    }
    entries.setInt(entry * ENTRY_BYTES + SLOTS, stored);
    entries.setShort(entry * ENTRY_BYTES + PRESENT, present);
  }

  private int addEntry(long cluster) {
    if (++entryCount > bucketCount) {
      splitBucket();
    }
    int entry = firstFree;
    if (entry == NONE) {
      entry = entryLimit++;
    } else {
      firstFree = next(entry);
    }
    entries.setLong(entry * ENTRY_BYTES, cluster);
    link(entry);
    return entry;
  }

  private void removeEntry(int entry) {
    int bucket = bucket(key(entry));
    int before = head(bucket);
    if (before == entry) {
      setHead(bucket, next(entry));
    } else {
      while (next(before) != entry) {
        before = next(before);
      }
      setNext(before, next(entry));
    }
    setNext(entry, firstFree);
    firstFree = entry;
    entryCount--;
  }

  private void splitBucket() {
    int split = bucketCount - Integer.highestOneBit(bucketCount);
    bucketCount++;
    int entry = head(split);
    setHead(split, NONE);
    while (entry != NONE) {
      int following = next(entry);
      link(entry);
      entry = following;
    }
  }

  private void link(int entry) {
    int bucket = bucket(key(entry));
    setNext(entry, head(bucket));
    setHead(bucket, entry);
  }

  private int bucket(long cluster) {
    long mixed = cluster * 0x9e3779b97f4a7c15L;
    int hash = (int) ((mixed ^ mixed >>> 29) * 0xbf58476d1ce4e5b9L >>> 33);
    int half = Integer.highestOneBit(bucketCount);
    int bucket = hash & 2 * half - 1;
    return bucket < bucketCount ? bucket : bucket - half;
  }

  private int head(int bucket) {
    return buckets.getInt((long) bucket * Integer.BYTES) - 1;
  }

  private void setHead(int bucket, int entry) {
    buckets.setInt((long) bucket * Integer.BYTES, entry + 1);
  }

  private int next(int entry) {
    return entries.getInt(entry * ENTRY_BYTES + NEXT);
  }

  private void setNext(int entry, int next) {
    entries.setInt(entry * ENTRY_BYTES + NEXT, next);
  }
}
