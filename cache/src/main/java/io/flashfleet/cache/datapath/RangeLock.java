package io.flashfleet.cache.datapath;

import io.flashfleet.cache.flash.BlockBatch;
import io.flashfleet.cache.work.Scheduler;
import java.util.Arrays;
import org.jspecify.annotations.Nullable;

/**
 * Locks ranges of blocks, first come first served. A thread that holds a range may take another
 * only with {@link #tryLock}, and may leave it to another thread to unlock. Nothing is allocated
 * once the table has grown to the load.
 */
final class RangeLock {
  private final Scheduler scheduler;
  private long[] starts = new long[64];
  private long[] ends = new long[64];
  private long[] tickets = new long[64];
  private @Nullable Turn[] turns = new Turn[64];
  private long nextTicket;
  private int count;
  private int waiters;

  RangeLock(Scheduler scheduler) {
    this.scheduler = scheduler;
  }

  synchronized void lock(long start, long end) {
    acquire(start, end, null);
  }

  synchronized void lock(Turn turn) {
    acquire(turn.firstBlock, turn.endBlock, turn);
    for (int i = 0; turns[i] != turn; i++) {
      if (turns[i] instanceof Turn earlier) {
        earlier.yieldTo(turn);
      }
    }
  }

  /** Lets neighbours pass. The caller leaves flash alone until it has closed the turn. */
  synchronized void open(Turn turn) {
    turn.isOpen = true;
    if (waiters > 0) {
      notifyAll();
    }
  }

  /** Lets nobody else pass, and unselects the blocks of the turn's batch that it has lost. */
  synchronized void close(Turn turn, BlockBatch batch) {
    turn.isOpen = false;
    turn.unselectYielded(batch);
  }

  synchronized boolean tryLock(long start, long end) {
    if (isBlocked(start, end, null, count)) {
      return false;
    }
    append(start, end, null);
    return true;
  }

  synchronized void unlock(long start, long end) {
    remove(start, end, null);
  }

  synchronized void unlock(Turn turn) {
    remove(turn.firstBlock, turn.endBlock, turn);
  }

  /** Returns once anyone is waiting for a range, and after that long at the latest. */
  synchronized void awaitWaiter(long limitMs) {
    if (waiters == 0) {
      scheduler.pause(this, limitMs);
    }
  }

  /** Whether anyone is waiting for a block that the caller holds. */
  synchronized boolean isAwaited(long block) {
    int claims = 0;
    for (int i = 0; i < count && waiters > 0; i++) {
      claims += starts[i] <= block && block < ends[i] ? 1 : 0;
    }
    return claims > 1;
  }

  private void acquire(long start, long end, @Nullable Turn turn) {
    long ticket = append(start, end, turn);
    if (isBlocked(start, end, turn, count - 1)) {
      if (waiters++ == 0) {
        notifyAll();
      }
      scheduler.await(
          this, () -> !isBlocked(start, end, turn, Arrays.binarySearch(tickets, 0, count, ticket)));
      waiters--;
    }
  }

  private void remove(long start, long end, @Nullable Turn turn) {
    int i = 0;
    while (starts[i] != start || ends[i] != end || turns[i] != turn) {
      i++;
    }
    count--;
    System.arraycopy(starts, i + 1, starts, i, count - i);
    System.arraycopy(ends, i + 1, ends, i, count - i);
    System.arraycopy(tickets, i + 1, tickets, i, count - i);
    System.arraycopy(turns, i + 1, turns, i, count - i);
    turns[count] = null;
    if (waiters > 0 && isBlocked(start, end, null, count)) {
      notifyAll();
    }
  }

  private boolean isBlocked(long start, long end, @Nullable Turn turn, int before) {
    for (int i = 0; i < before; i++) {
      if (starts[i] < end
          && start < ends[i]
          && !(turn != null && turns[i] instanceof Turn earlier && earlier.letsPass(turn))) {
        return true;
      }
    }
    return false;
  }

  private long append(long start, long end, @Nullable Turn turn) {
    if (count == starts.length) {
      starts = Arrays.copyOf(starts, 2 * count);
      ends = Arrays.copyOf(ends, 2 * count);
      tickets = Arrays.copyOf(tickets, 2 * count);
      turns = Arrays.copyOf(turns, 2 * count);
    }
    starts[count] = start;
    ends[count] = end;
    turns[count] = turn;
    tickets[count++] = nextTicket;
    return nextTicket++;
  }
}
