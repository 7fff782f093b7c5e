package io.flashfleet.cache.journal;

import java.io.IOException;
import java.lang.foreign.MemorySegment;

/** A disk as its guest sees it. */
public interface BlockSource {
  /** Reads one block into a zeroed target. The last block of a disk may be short. */
  void read(long block, MemorySegment target) throws IOException;
}
