package io.flashfleet.migration.replica;

import java.util.BitSet;
import java.util.TreeMap;
import java.util.function.LongConsumer;

/** A sparse set of block numbers, which is not thread-safe. */
final class BlockSet {
  private static final int PAGE_BLOCKS = 1 << 12;

  private final TreeMap<Long, BitSet> pages = new TreeMap<>();
  private long size;

  long size() {
    return size;
  }

  boolean isEmpty() {
    return size == 0;
  }

  boolean contains(long block) {
    BitSet page = pages.get(block / PAGE_BLOCKS);
    return page != null && page.get((int) (block % PAGE_BLOCKS));
  }

  void add(long block) {
    if (!contains(block)) {
      pages
          .computeIfAbsent(block / PAGE_BLOCKS, _ -> new BitSet())
          .set((int) (block % PAGE_BLOCKS));
      size++;
    }
  }

  void remove(long block) {
    BitSet page = pages.get(block / PAGE_BLOCKS);
    int bit = (int) (block % PAGE_BLOCKS);
    if (page != null && page.get(bit)) {
      page.clear(bit);
      size--;
      if (page.isEmpty()) {
        pages.remove(block / PAGE_BLOCKS);
      }
    }
  }

  void clear() {
    pages.clear();
    size = 0;
  }

  /** The lowest blocks, in order. */
  long[] first(int limit) {
    long[] blocks = new long[(int) Math.min(limit, size)];
    for (int i = 0; i < blocks.length; i++) {
      blocks[i] = next(i == 0 ? 0 : blocks[i - 1] + 1);
    }
    return blocks;
  }

  void forEach(LongConsumer consumer) {
    forEachIn(0, Long.MAX_VALUE, consumer);
  }

  void forEachIn(long first, long end, LongConsumer consumer) {
    for (long block = next(first); block < end; block = next(block + 1)) {
      consumer.accept(block);
    }
  }

  private long next(long from) {
    for (var page = pages.ceilingEntry(from / PAGE_BLOCKS);
        page != null;
        page = pages.higherEntry(page.getKey())) {
      long start = page.getKey() * PAGE_BLOCKS;
      int bit = page.getValue().nextSetBit((int) Math.max(0, from - start));
      if (bit >= 0) {
        return start + bit;
      }
    }
    return Long.MAX_VALUE;
  }
}
