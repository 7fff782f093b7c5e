package io.flashfleet.cache;

import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.util.Map;
import java.util.function.LongConsumer;

/**
 * Moves a disk's cached blocks between hosts. A block is 4 KiB, and a sector mask has one bit for
 * each of its eight sectors, lowest first.
 */
public interface BlockTransfer {
  /** Takes the place of a sector mask for a dirty block that is corrupt on flash. */
  int LOST = -1;

  /** The cursor that {@link #check} returns once it has seen every block. */
  int END = -1;

  /** Takes a block and its sector mask. */
  interface BlockMaskConsumer {
    void accept(long block, int sectors);
  }

  /** Gives the mask of sectors to take from the block at an index. */
  interface SectorFilter {
    int sectors(int index);
  }

  /** Lists the dirty blocks in order, from memory. */
  void forEachDirty(BlockMaskConsumer consumer);

  /** The cached blocks most worth having, best first. */
  long[] hotBlocks(int limit);

  /** Returns the mask of sectors read, which is 0 if the block is not cached. */
  int readCached(long block, MemorySegment target) throws IOException;

  /**
   * Reads blocks in one trip to flash, each to its 4 KiB of the target, and returns their masks.
   */
  int[] readCached(long[] blocks, int count, MemorySegment target) throws IOException;

  /**
   * Stores copies from another host. The filter is asked while guest writes and misses of the block
   * are locked out, and sectors that are cached already keep their content. Dirty copies are
   * durable after the disk's next flush. If flash has no room, dirty copies go to the image and
   * clean ones are left out.
   */
  void adopt(long[] blocks, int count, MemorySegment data, boolean isDirty, SectorFilter wanted)
      throws IOException;

  /** Drops a clean block, durably after the disk's next flush or freeze. */
  void invalidate(long block) throws IOException;

  /** Drops a block of a frozen disk, even a dirty one. A crash may bring it back. */
  void release(long block) throws IOException;

  /** Lists the first dirty blocks from a block on, in order. */
  long[] listDirty(long firstBlock, int limit);

  /**
   * Reads those of the blocks that are dirty, each to its 4 KiB of the target, and returns their
   * masks: 0 for the others, and {@link #LOST} for a bad one. A block is taken from {@code
   * recentCopies} instead of flash if that copy has the right checksum.
   */
  int[] readDirty(long[] blocks, MemorySegment target, Map<Long, MemorySegment> recentCopies)
      throws IOException;

  /**
   * Durably replaces blocks of a frozen disk with dirty copies, and drops those whose mask is 0.
   * Returns false if flash has no room for them all. One thread at a time may call it.
   */
  boolean hold(long[] blocks, int[] sectors, MemorySegment data) throws IOException;

  /**
   * Repairs a corrupt dirty block from a copy, if the copy has the block's checksum. Sectors that
   * the copy lacks may come from the image. Returns false if the block is still corrupt.
   */
  boolean mend(long block, int sectors, MemorySegment copy) throws IOException;

  /**
   * Scrubs the next cached blocks: drops corrupt clean ones, and reports corrupt dirty ones. Start
   * with cursor 0, and pass the result to the next call.
   */
  int check(int cursor, LongConsumer lostBlocks) throws IOException;
}
