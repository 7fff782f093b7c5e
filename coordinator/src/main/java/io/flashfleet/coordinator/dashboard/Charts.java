package io.flashfleet.coordinator.dashboard;

import io.flashfleet.v1.GetHistoryResponse.Sample;
import java.util.List;
import java.util.function.ToDoubleFunction;

/** The small drawings in the tables. */
final class Charts {
  private static final int WIDTH = 100;
  private static final int HEIGHT = 24;

  private Charts() {}

  /** A load, and a mark at the threshold, on a scale that ends at {@code top}. */
  static Html bar(double load, double threshold, double top) {
    return Html.of(
        "<svg class='bar' aria-hidden='true'><rect class='track' y='4' width='100%' height='12'/>"
            + "<rect class='{}' y='4' width='{}%' height='12'/><rect class='mark' x='{}%' width='2' height='20'/></svg>",
        load > threshold ? "over" : "within",
        tenths(100 * load / top),
        tenths(100 * threshold / top));
  }

  /** A figure over time, from 0 to {@code top}. The line breaks where the figure is NaN. */
  static Html line(String kind, List<Sample> samples, ToDoubleFunction<Sample> figure, double top) {
    StringBuilder path = new StringBuilder();
    boolean isBroken = true;
    for (Sample sample : samples) {
      double value = figure.applyAsDouble(sample);
      if (!Double.isNaN(value)) {
        long lastMs = samples.getLast().getTimeMs();
        double spanMs = Math.max(1, lastMs - samples.getFirst().getTimeMs());
        path.append(isBroken ? 'M' : 'L')
            .append(tenths(WIDTH - WIDTH * (lastMs - sample.getTimeMs()) / spanMs))
            .append(' ')
            .append(tenths(HEIGHT - HEIGHT * value / top))
            // With round caps, this shows a lone sample as a dot.
            .append(isBroken ? "h0" : "");
      }
      isBroken = Double.isNaN(value);
    }
    return Html.of(
        "<svg class='line {}' viewBox='-2 -2 104 28' aria-hidden='true'><path class='axis' d='M0 24H100'/><path d='{}'/></svg>",
        kind,
        path);
  }

  private static double tenths(double value) {
    return Math.round(value * 10) / 10.0;
  }
}
