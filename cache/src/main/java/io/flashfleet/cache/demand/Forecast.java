package io.flashfleet.cache.demand;

import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;

/** A running prediction of a series' next value. */
interface Forecast {
  void observe(double value);

  double next();

  static Forecast of(Predictor predictor) {
    return switch (predictor) {
      case LAST_VALUE -> new Smoothing(1, 0);
      case EXPONENTIAL -> new Smoothing(0.3, 0);
      case DOUBLE_EXPONENTIAL -> new Smoothing(0.3, 0.3);
      case EXPONENTIAL_TUNED -> tuned(0);
      case DOUBLE_EXPONENTIAL_TUNED -> tuned(0.1, 0.3, 0.6, 0.9);
      case AUTO ->
          new Best(
              Arrays.stream(Predictor.values())
                  .filter(other -> other != Predictor.AUTO)
                  .map(Forecast::of)
                  .toList());
    };
  }

  private static Forecast tuned(double... betas) {
    List<Forecast> grid = new ArrayList<>();
    for (double beta : betas) {
      for (double alpha : new double[] {0.9, 0.7, 0.5, 0.3, 0.2, 0.1}) {
        grid.add(new Smoothing(alpha, beta));
      }
    }
    return new Best(grid);
  }

  /** Holt's smoothing of a level and a trend. With β = 0 there is no trend. */
  final class Smoothing implements Forecast {
    private final double alpha;
    private final double beta;
    private boolean started;
    private double level;
    private double trend;

    Smoothing(double alpha, double beta) {
      this.alpha = alpha;
      this.beta = beta;
    }

    @Override
    public void observe(double value) {
      double before = started ? level : value;
      level = alpha * value + (1 - alpha) * (before + trend);
      trend = beta * (level - before) + (1 - beta) * trend;
      started = true;
    }

    @Override
    public double next() {
      return Math.max(0, level + trend);
    }
  }

  /** Follows whichever candidate has erred least, weighing the last ten or so values most. */
  final class Best implements Forecast {
    private static final double MEMORY = 0.9;

    private final List<Forecast> candidates;
    private final double[] errors;
    private int best;

    Best(List<Forecast> candidates) {
      this.candidates = candidates;
      this.errors = new double[candidates.size()];
    }

    @Override
    public void observe(double value) {
      best = 0;
      for (int i = 0; i < errors.length; i++) {
        errors[i] = MEMORY * errors[i] + Math.abs(candidates.get(i).next() - value);
        candidates.get(i).observe(value);
        best = errors[i] < errors[best] ? i : best;
      }
    }

    @Override
    public double next() {
      return candidates.get(best).next();
    }
  }

  /**
   * Replaces a value over five times the mean of the last twenty by that mean. A second such value
   * in a row is let through: that is a new level, and not a burst.
   */
  final class OutlierFilter implements Forecast {
    private static final double FACTOR = 5;

    private final Forecast filtered;
    private final double[] recent = new double[20];
    private long count;
    private boolean afterOutlier;

    OutlierFilter(Forecast filtered) {
      this.filtered = filtered;
    }

    @Override
    public void observe(double value) {
      recent[(int) (count++ % recent.length)] = value;
      double mean = Arrays.stream(recent).sum() / (double) Math.min(count, recent.length);
      boolean outlier = value > FACTOR * mean;
      filtered.observe(outlier && !afterOutlier ? mean : value);
      afterOutlier = outlier;
    }

    @Override
    public double next() {
      return filtered.next();
    }
  }
}
