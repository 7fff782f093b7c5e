package io.flashfleet.cache.demand;

import java.time.Duration;

/**
 * How demand is measured and predicted.
 *
 * @param window how long each measurement lasts; zero finds each disk's own knee
 * @param reuses how often a block must be touched again in a window to count; 0 counts every block
 */
public record DemandOptions(
    Duration window, int reuses, Predictor predictor, boolean filterOutliers) {
  public static final DemandOptions DEFAULTS =
      new DemandOptions(Duration.ZERO, 1, Predictor.AUTO, true);

  public static final Duration SHORTEST_WINDOW = Duration.ofMillis(100);
  public static final Duration LONGEST_WINDOW = Duration.ofDays(30);
  private static final int MAX_REUSES = 100;

  public DemandOptions {
    if (!window.isZero()
        && (window.compareTo(SHORTEST_WINDOW) < 0 || window.compareTo(LONGEST_WINDOW) > 0)) {
      throw new IllegalArgumentException(
          "the demand window must be from 100ms to 30 days, or 0 to find it at the knee");
    }
    if (reuses < 0 || reuses > MAX_REUSES) {
      throw new IllegalArgumentException(
          "the reuses that count as demand must be from 0 to " + MAX_REUSES + ", not " + reuses);
    }
  }

  public DemandOptions withWindow(Duration window) {
    return new DemandOptions(window, reuses, predictor, filterOutliers);
  }
}
