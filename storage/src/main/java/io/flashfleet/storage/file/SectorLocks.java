package io.flashfleet.storage.file;

import com.google.errorprone.annotations.concurrent.GuardedBy;

/**
 * Keeps every other write away from a large sector while part of it is read, changed and written
 * back. Sectors hash to 64 stripes, so that one {@code long} names all that a batch touches.
 */
final class SectorLocks {
  private final int shift;

  @GuardedBy("this")
  private final int[] wholeWriters = new int[Long.SIZE];

  @GuardedBy("this")
  private long patched;

  @GuardedBy("this")
  private int waiters;

  SectorLocks(int sectorBytes) {
    shift = Integer.numberOfTrailingZeros(sectorBytes);
  }

  long stripes(long offset, long length) {
    long first = offset >> shift;
    long count = ((offset + length - 1) >> shift) - first + 1;
    return count >= Long.SIZE ? -1 : Long.rotateLeft((1L << count) - 1, (int) first);
  }

  synchronized void beginWholeWrite(long stripes) {
    boolean interrupted = false;
    while ((patched & stripes) != 0) {
      interrupted |= awaitChange();
    }
    count(stripes, 1);
    restore(interrupted);
  }

  synchronized void endWholeWrite(long stripes) {
    count(stripes, -1);
    signal();
  }

  /** Locks a stripe for a read-modify-write. New writers wait at once, so it cannot starve. */
  synchronized void beginPatch(long stripe) {
    boolean interrupted = false;
    while ((patched & stripe) != 0) {
      interrupted |= awaitChange();
    }
    patched |= stripe;
    while (wholeWriters[Long.numberOfTrailingZeros(stripe)] > 0) {
      interrupted |= awaitChange();
    }
    restore(interrupted);
  }

  synchronized void endPatch(long stripe) {
    patched &= ~stripe;
    signal();
  }

  @GuardedBy("this")
  private void count(long stripes, int change) {
    for (long rest = stripes; rest != 0; rest &= rest - 1) {
      wholeWriters[Long.numberOfTrailingZeros(rest)] += change;
    }
  }

  @GuardedBy("this")
  private void signal() {
    if (waiters > 0) {
      notifyAll();
    }
  }

  /** Returns whether the thread was interrupted. */
  @GuardedBy("this")
  private boolean awaitChange() {
    waiters++;
    try {
      wait();
      return false;
    } catch (InterruptedException e) {
      return true;
    } finally {
      waiters--;
    }
  }

  private static void restore(boolean interrupted) {
    if (interrupted) {
      Thread.currentThread().interrupt();
    }
  }
}
