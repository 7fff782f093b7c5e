package io.flashfleet.cache.disk;

import java.util.Arrays;

/**
 * Locks ranges of blocks, first come first served. A thread that holds a range may take another
 * only with {@link #tryLock}, and may leave it to another thread to unlock. Nothing is allocated
 * once the table has grown to the load.
 */
final class RangeLock {
  private long[] starts = new long[64];
  private long[] ends = new long[64];
  private long[] tickets = new long[64];
  private long nextTicket;
  private int count;
  private int waiters;

  synchronized void lock(long start, long end) {
    long ticket = append(start, end);
    if (overlaps(start, end, count - 1)) {
      if (waiters++ == 0) {
        notifyAll();
      }
      Monitors.await(
          this, () -> !overlaps(start, end, Arrays.binarySearch(tickets, 0, count, ticket)));
      waiters--;
    }
  }

  synchronized boolean tryLock(long start, long end) {
    if (overlaps(start, end, count)) {
      return false;
    }
    append(start, end);
    return true;
  }

  synchronized void unlock(long start, long end) {
    int i = 0;
    while (starts[i] != start || ends[i] != end) {
      i++;
    }
    count--;
    System.arraycopy(starts, i + 1, starts, i, count - i);
    System.arraycopy(ends, i + 1, ends, i, count - i);
    System.arraycopy(tickets, i + 1, tickets, i, count - i);
    if (waiters > 0 && overlaps(start, end, count)) {
      notifyAll();
    }
  }

  /** Returns once anyone is waiting for a range, and after that long at the latest. */
  synchronized void awaitWaiter(long limitMs) {
    try {
      if (waiters == 0) {
        wait(limitMs);
      }
    } catch (InterruptedException e) {
      Thread.currentThread().interrupt();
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

  private boolean overlaps(long start, long end, int before) {
    for (int i = 0; i < before; i++) {
      if (starts[i] < end && start < ends[i]) {
        return true;
      }
    }
    return false;
  }

  private long append(long start, long end) {
    if (count == starts.length) {
      starts = Arrays.copyOf(starts, 2 * count);
      ends = Arrays.copyOf(ends, 2 * count);
      tickets = Arrays.copyOf(tickets, 2 * count);
    }
    starts[count] = start;
    ends[count] = end;
    tickets[count++] = nextTicket;
    return nextTicket++;
  }
}
