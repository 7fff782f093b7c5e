package io.flashfleet.migration.transfer;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import io.flashfleet.v1.SectorRuns;
import java.util.ArrayList;
import java.util.List;
import org.jspecify.annotations.Nullable;

/**
 * Knows which of some blocks have not been written since the watch began, so that a copy of them is
 * still good. The blocks may be named after it has begun; until then it remembers every write.
 */
public final class Watch {
  private static final int MAX_EARLY_WRITES = 1 << 18;

  @GuardedBy("this")
  private final List<Loans.Range> early = new ArrayList<>();

  @GuardedBy("this")
  private @Nullable SectorMap unchanged;

  private volatile boolean ended;

  /** A watch that has ended, so that every sector counts as written. */
  public static Watch ended() {
    Watch watch = new Watch();
    watch.end();
    return watch;
  }

  public void noteWrite(long offset, long length) {
    if (ended) {
      return;
    }
    synchronized (this) {
      if (unchanged != null) {
        unchanged.remove(offset, length);
      } else if (early.size() < MAX_EARLY_WRITES) {
        early.add(new Loans.Range(offset, length));
      } else {
        end();
      }
    }
  }

  /** Names the blocks to be watched. Call it only once. */
  public void cover(long[] blocks) {
    SectorMap covered = SectorMap.ofBlocks(blocks);
    synchronized (this) {
      early.forEach(write -> covered.remove(write.offset(), write.length()));
      early.clear();
      unchanged = covered;
    }
  }

  /** The sectors of a block that are known not to have been written. */
  public synchronized int unchangedSectors(long block) {
    return ended || unchanged == null ? 0 : unchanged.mask(block);
  }

  /** The covered sectors that may have been written, or null if that is not known. */
  public synchronized @Nullable SectorRuns overwritten() {
    return ended || unchanged == null ? null : unchanged.encodeMissing();
  }

  /** Stops watching. From now on every sector counts as written. */
  public synchronized void end() {
    ended = true;
    unchanged = null;
    early.clear();
  }
}
