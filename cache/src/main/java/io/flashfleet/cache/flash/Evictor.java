package io.flashfleet.cache.flash;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import io.flashfleet.cache.policy.Replacement;
import java.io.IOException;

/**
 * Keeps a reserve of free slots. Freeing a slot takes a sync, so it is done in bulk and ahead of
 * need. A writer that finds the reserve empty does the same work itself.
 */
final class Evictor {
  private static final int VICTIMS_PER_LOCK = 256;
  private static final int MAX_SWEEPS = 4;

  private final Index index;
  private final LogWriter logWriter;
  private final Runnable wake;
  private final int reserve;

  @GuardedBy("index")
  private final long[] victims = new long[VICTIMS_PER_LOCK];

  @GuardedBy("index")
  private boolean hasWoken;

  /** {@code wake} asks for a call of {@link #refill} soon. */
  Evictor(Index index, LogWriter logWriter, Runnable wake) {
    this.index = index;
    this.logWriter = logWriter;
    this.wake = wake;
    reserve = Math.clamp(index.slots.capacity() / 64, 2, 1 << 16);
  }

  void noteAllocation() {
    synchronized (index) {
      if (!hasWoken && index.slots.freeCount() < reserve / 2) {
        hasWoken = true;
        wake.run();
      } else if (index.replacement.hasSurplus()) {
        wake.run();
      }
    }
  }

  boolean isDue() {
    synchronized (index) {
      return index.slots.freeCount() < reserve / 2
          && (index.cachedBlocks > index.dirtyBlocks || index.slots.releasedCount() > 0);
    }
  }

  boolean hasSurplus() {
    synchronized (index) {
      return index.replacement.hasSurplus();
    }
  }

  /** Evicts some blocks of a disk that is near the maximum of its share. */
  synchronized void evictSurplus() throws IOException {
    logWriter.compute(VICTIMS_PER_LOCK, this::dropSurplus);
  }

  void refill() throws IOException {
    free(reserve);
  }

  /** Evicts and syncs to free that many slots. Returns false if trying again would not help. */
  synchronized boolean free(int slots) throws IOException {
    int callsLeft;
    synchronized (index) {
      if (index.slots.freeCount() >= slots) {
        return true;
      }
      callsLeft = MAX_SWEEPS * (index.clusters.entryLimit() / Replacement.SCAN_ENTRIES + 1);
    }
    int target = Math.max(slots, reserve);
    while (callsLeft > 0 && shortfall(target) > 0) {
      if (logWriter.compute(VICTIMS_PER_LOCK, () -> evict(target)) == 0) {
        callsLeft--;
      }
    }
    synchronized (index) {
      hasWoken = false;
      if (index.slots.releasedCount() == 0) {
        return index.slots.freeCount() >= slots;
      }
    }
    logWriter.sync();
    return true;
  }

  private int shortfall(int target) {
    synchronized (index) {
      long lacking = target - index.slots.freeCount() - index.slots.releasedCount();
      return (int) Math.min(lacking, index.cachedBlocks - index.dirtyBlocks);
    }
  }

  private int dropSurplus() {
    synchronized (index) {
      return drop(index.replacement.surplus(victims, victims.length));
    }
  }

  private int evict(int target) {
    synchronized (index) {
      return drop(
          index.replacement.victims(victims, Math.clamp(shortfall(target), 0, victims.length)));
    }
  }

  @GuardedBy("index")
  private int drop(int count) {
    for (int i = 0; i < count; i++) {
      int entry = index.clusters.find(victims[i]);
      if (index.isDirty(entry, victims[i])) {
        throw new IllegalStateException("the replacement policy chose a dirty block");
      }
      index.drop(index.layerOf(victims[i]), entry, victims[i]);
    }
    return count;
  }
}
