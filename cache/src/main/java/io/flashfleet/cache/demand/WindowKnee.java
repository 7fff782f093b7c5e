package io.flashfleet.cache.demand;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import java.util.Arrays;

/**
 * Finds the window at the knee of hit ratio against window size. Thread-safe.
 *
 * <p>A cache that holds a window's blocks hits the touches that recur within the window, so the
 * curve is the distribution of the time between touches of a block. The knee is the point furthest
 * above the curve's chord: beyond it, a longer window gains less than its average.
 */
final class WindowKnee {
  private static final long[] WINDOW_SECONDS = {
    60, 120, 300, 600, 1200, 1800, 3600, 2 * 3600, 3 * 3600, 6 * 3600, 12 * 3600, 24 * 3600,
    48 * 3600
  };
  static final long SHORTEST_SECONDS = WINDOW_SECONDS[0];
  private static final long PROFILE_SECONDS = 14 * 24 * 3600;

  /** A curve that stays this close to its chord has no knee. */
  private static final double MIN_BEND = 0.1;

  private final BlockSample lastTouch = new BlockSample(16 << 10, 24);

  @GuardedBy("this")
  private final double[] hits = new double[WINDOW_SECONDS.length];

  @GuardedBy("this")
  private long startSeconds;

  @GuardedBy("this")
  private int ageSeconds;

  void touch(long first, long end) {
    for (long block = first; block < end; block++) {
      long rank = BlockSample.rank(block);
      if (lastTouch.covers(rank)) {
        count(rank);
      }
    }
  }

  private synchronized void count(long rank) {
    if (!lastTouch.covers(rank)) {
      return;
    }
    int previous = lastTouch.get(rank) - 1;
    if (previous >= 0) {
      // Windows do not slide, so it takes one of twice the gap to be sure of holding two touches.
      long needed = 2L * (ageSeconds - previous);
      int i = 0;
      while (i < hits.length && WINDOW_SECONDS[i] < needed) {
        i++;
      }
      if (i < hits.length) {
        hits[i] += lastTouch.weight();
      }
    }
    if (previous != ageSeconds) {
      lastTouch.put(rank, ageSeconds + 1);
    }
  }

  /** Sets the time, counted from 0. The profile starts afresh every two weeks. */
  synchronized void advanceTo(long nowSeconds) {
    if (nowSeconds - startSeconds > PROFILE_SECONDS) {
      startSeconds = nowSeconds;
      lastTouch.clear();
      Arrays.fill(hits, 0);
    }
    ageSeconds = (int) (nowSeconds - startSeconds);
  }

  /**
   * Returns the window to use next. It is not shortened until the profile spans two such windows.
   */
  synchronized long windowSeconds(long presentSeconds) {
    int last = 0;
    double total = hits[0];
    while (last + 1 < hits.length && WINDOW_SECONDS[last] < 4L * ageSeconds) {
      total += hits[++last];
    }
    long knee = SHORTEST_SECONDS;
    double mostBend = MIN_BEND;
    double sum = 0;
    for (int i = 0; i <= last && total > 0; i++) {
      sum += hits[i];
      double bend = sum / total - (double) WINDOW_SECONDS[i] / WINDOW_SECONDS[last];
      if (bend > mostBend) {
        mostBend = bend;
        knee = WINDOW_SECONDS[i];
      }
    }
    return ageSeconds < 2 * presentSeconds ? Math.max(knee, presentSeconds) : knee;
  }
}
