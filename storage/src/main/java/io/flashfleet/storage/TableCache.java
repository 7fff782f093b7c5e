package io.flashfleet.storage;

import java.lang.foreign.MemorySegment;

/**
 * Scratch space on flash for the tables of one open image. It starts empty, may drop any block at
 * any time, and holds nothing that has to outlive the image's closing or a crash.
 */
public interface TableCache {
  int BLOCK_BYTES = 4096;

  /**
   * Stores whole blocks, and returns whether all were stored. It must not wait for space, because
   * the cleaner that would make some is among its callers.
   */
  boolean write(long offset, MemorySegment blocks);

  /** Fills one block with what was last written there, or returns false if that is gone. */
  boolean read(long offset, MemorySegment block);
}
