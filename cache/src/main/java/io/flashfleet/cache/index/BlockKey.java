package io.flashfleet.cache.index;

import io.flashfleet.Internal;

/** Names a block of a layer in one {@code long}: 24 bits of layer, then 40 of block number. */
public final class BlockKey {
  public static final int BLOCK_BYTES = 4096;
  public static final int CLUSTER_BLOCKS = 16;
  public static final int MAX_LAYER = (1 << 23) - 1;

  private static final int BLOCK_BITS = 40;

  private BlockKey() {}

  public static long of(int layer, long block) {
    return (long) layer << BLOCK_BITS | block;
  }

  public static int layer(long key) {
    return (int) (key >>> BLOCK_BITS);
  }

  public static long block(long key) {
    return key & (1L << BLOCK_BITS) - 1;
  }

  /** The key of the first block in the same cluster. */
  public static long cluster(long key) {
    return key & -CLUSTER_BLOCKS;
  }

  /** The block's bit in the masks of its cluster. */
  public static int bit(long key) {
    return 1 << (key & CLUSTER_BLOCKS - 1);
  }

  /** The bits of the blocks from {@code first}, short of {@code end} and of the next cluster. */
  public static int bits(long first, long end) {
    return 2 * bit(Math.min(end - 1, first | CLUSTER_BLOCKS - 1)) - bit(first);
  }

  /** The first block that holds no byte before {@code offset}. */
  public static long endBlock(long offset) {
    return Math.ceilDiv(offset, BLOCK_BYTES);
  }

  /** The first block of the next cluster. It works on block numbers and on keys. */
  @Internal
  public static long nextCluster(long block) {
    return cluster(block) + CLUSTER_BLOCKS;
  }
}
