package io.flashfleet.cache.datapath;

import static io.flashfleet.cache.index.BlockKey.BLOCK_BYTES;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import io.flashfleet.cache.flash.BlockBatch;
import io.flashfleet.cache.index.BlockKey;
import io.flashfleet.cache.work.Scheduler;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Deque;
import java.util.List;

/**
 * Locks ranges of blocks, first come first served. A thread that holds a range may take another
 * only with {@link #tryLock}, and may leave it to another thread to unlock. Holds are reused, so a
 * steady load allocates nothing.
 *
 * <p>In a misaligned partition, each request of a stream begins in the block where the last one
 * ends, and strict locking would send them to the image one at a time. So while a request waits for
 * the image, it may let a later one of the same kind <em>pass</em> if their bytes do not overlap.
 * Only the later request may then store the block that they share. A read never passes a write,
 * since it may fetch and cache the whole block.
 */
final class RangeLock {
  enum Kind {
    READ,
    WRITE,
    /** Neither passes nor lets others pass. */
    EXCLUSIVE
  }

  /** A range that is locked or waited for. The lock's monitor guards its fields. Close it once. */
  final class Hold implements AutoCloseable {
    private Kind kind = Kind.EXCLUSIVE;
    private long startOffset;
    private long endOffset;
    private long firstBlock;
    private long endBlock;
    private boolean isPassable;
    private boolean hasLostFirstBlock;
    private boolean hasLostLastBlock;

    @Override
    public void close() {
      remove(this);
    }

    private boolean overlaps(long first, long end) {
      return firstBlock < end && first < endBlock;
    }

    private boolean blocks(Hold later) {
      boolean areBytesApart = endOffset <= later.startOffset || later.endOffset <= startOffset;
      return overlaps(later.firstBlock, later.endBlock)
          && !(isPassable && kind == later.kind && areBytesApart);
    }
  }

  private final Scheduler scheduler;

  /** In order of arrival. */
  @GuardedBy("this")
  private final List<Hold> queue = new ArrayList<>();

  @GuardedBy("this")
  private final Deque<Hold> spare = new ArrayDeque<>();

  @GuardedBy("this")
  private int waiters;

  RangeLock(Scheduler scheduler) {
    this.scheduler = scheduler;
  }

  Hold lock(long firstBlock, long endBlock) {
    return lock(Kind.EXCLUSIVE, firstBlock * BLOCK_BYTES, endBlock * BLOCK_BYTES);
  }

  /** Locks the blocks that a range of bytes touches. */
  synchronized Hold lock(Kind kind, long startOffset, long endOffset) {
    Hold hold = append(kind, startOffset, endOffset);
    if (isBlocked(hold)) {
      if (waiters++ == 0) {
        notifyAll();
      }
      scheduler.await(this, () -> !isBlocked(hold));
      waiters--;
    }
    for (int i = 0; queue.get(i) != hold; i++) {
      Hold earlier = queue.get(i);
      earlier.hasLostFirstBlock |= hold.overlaps(earlier.firstBlock, earlier.firstBlock + 1);
      earlier.hasLostLastBlock |= hold.overlaps(earlier.endBlock - 1, earlier.endBlock);
    }
    return hold;
  }

  /** Unless this returns false, pair it with {@link #unlock}. */
  synchronized boolean tryLock(long firstBlock, long endBlock) {
    if (countOverlapping(firstBlock, endBlock) > 0) {
      return false;
    }
    append(Kind.EXCLUSIVE, firstBlock * BLOCK_BYTES, endBlock * BLOCK_BYTES);
    return true;
  }

  /** Closes the exclusive hold on a range. Any later one in the queue is still waiting. */
  synchronized void unlock(long firstBlock, long endBlock) {
    int i = 0;
    while (queue.get(i).firstBlock != firstBlock || queue.get(i).endBlock != endBlock) {
      i++;
    }
    remove(queue.get(i));
  }

  /** Lets neighbours pass. The caller must leave flash alone until {@link #stopPassing}. */
  synchronized void allowPassing(Hold hold) {
    hold.isPassable = true;
    if (waiters > 0) {
      notifyAll();
    }
  }

  /** Lets nobody else pass, and unselects the blocks that those who did pass have taken over. */
  synchronized void stopPassing(Hold hold, BlockBatch batch) {
    hold.isPassable = false;
    if (hold.hasLostFirstBlock) {
      batch.select(0, false);
    }
    if (hold.hasLostLastBlock) {
      batch.select(batch.count() - 1, false);
    }
  }

  /** Returns once anyone is waiting for a range, or when the time has passed. */
  synchronized void awaitWaiter(long limitMs) {
    if (waiters == 0) {
      scheduler.pause(this, limitMs);
    }
  }

  /** Whether anyone is waiting for a block that the caller holds. */
  synchronized boolean isAwaited(long block) {
    return waiters > 0 && countOverlapping(block, block + 1) > 1;
  }

  private synchronized boolean isBlocked(Hold hold) {
    for (int i = 0; queue.get(i) != hold; i++) {
      if (queue.get(i).blocks(hold)) {
        return true;
      }
    }
    return false;
  }

  private synchronized void remove(Hold hold) {
    queue.remove(hold);
    spare.push(hold);
    if (waiters > 0 && countOverlapping(hold.firstBlock, hold.endBlock) > 0) {
      notifyAll();
    }
  }

  @GuardedBy("this")
  private int countOverlapping(long firstBlock, long endBlock) {
    int count = 0;
    for (int i = 0; i < queue.size(); i++) {
      count += queue.get(i).overlaps(firstBlock, endBlock) ? 1 : 0;
    }
    return count;
  }

  @GuardedBy("this")
  private Hold append(Kind kind, long startOffset, long endOffset) {
    Hold hold = spare.isEmpty() ? new Hold() : spare.pop();
    hold.kind = kind;
    hold.startOffset = startOffset;
    hold.endOffset = endOffset;
    hold.firstBlock = startOffset / BLOCK_BYTES;
    hold.endBlock = BlockKey.endBlock(endOffset);
    hold.isPassable = false;
    hold.hasLostFirstBlock = false;
    hold.hasLostLastBlock = false;
    queue.add(hold);
    return hold;
  }
}
