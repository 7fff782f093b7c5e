package io.flashfleet.cache.policy;

/**
 * Chooses which clean blocks leave the cache. Every call is made under the index lock, so it must
 * be brief, and {@link #used} must not allocate.
 *
 * <p>A {@code user} is the top layer of the disk that asked for the block, which differs from the
 * block's own layer if that is shared.
 */
public interface Replacement {
  /** Stands for no disk: the cleaner or a transfer. */
  int NOBODY = 0;

  /** The most entries that one call of {@link #victims} may look at. */
  int SCAN_ENTRIES = 4096;

  /** What {@link #surplus} returns when no disk is near its limit. */
  int NO_SURPLUS = -1;

  /** A block has joined the index. It is not called for the blocks that recovery finds. */
  void added(int entry, long key, int user);

  /** A cached block was read or overwritten. */
  void used(int entry, long key, int user);

  /** A block is about to leave the index. */
  void removed(int entry, long key);

  /** A write to a layer above has hidden some of an entry's blocks from one disk. */
  void masked(int entry, int blocks, int user);

  /**
   * Stores the keys of up to {@code wanted} clean blocks and counts them. It may find none; the
   * caller asks again until it has been round the index a few times.
   */
  int victims(long[] keys, int wanted);

  /** Like {@link #victims}, for blocks that must go even though flash has room. */
  int surplus(long[] keys, int wanted);

  boolean hasSurplus();
}
