package io.flashfleet.cache.flash;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import java.util.ArrayDeque;
import java.util.Deque;

/**
 * Lends batches. There are as many small ones as threads have ever needed at once, and a bounded
 * number of large ones; callers work in pieces of whatever size they get.
 */
final class BatchPool {
  private static final int SMALL_BLOCKS = 32;
  private static final int LARGE_BLOCKS = 256;
  private static final int MAX_LARGE = 48;

  @GuardedBy("this")
  private final Deque<BlockBatch> small = new ArrayDeque<>();

  @GuardedBy("this")
  private final Deque<BlockBatch> large = new ArrayDeque<>();

  private final int smallBlocks;
  private final int largeBlocks;

  @GuardedBy("this")
  private int largeCount;

  BatchPool(int slotCount) {
    smallBlocks = Math.min(SMALL_BLOCKS, slotCount / 4);
    largeBlocks = Math.min(LARGE_BLOCKS, slotCount / 4);
  }

  synchronized BlockBatch take(long blocks) {
    if (blocks > smallBlocks && largeBlocks > smallBlocks) {
      if (!large.isEmpty()) {
        return large.pop();
      }
      if (largeCount < MAX_LARGE) {
        largeCount++;
        return new BlockBatch(largeBlocks, this::giveBack);
      }
    }
    return small.isEmpty() ? new BlockBatch(smallBlocks, this::giveBack) : small.pop();
  }

  private synchronized void giveBack(BlockBatch batch) {
    (batch.capacity() > smallBlocks ? large : small).push(batch);
  }
}
