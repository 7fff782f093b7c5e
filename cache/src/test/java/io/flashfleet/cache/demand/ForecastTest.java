package io.flashfleet.cache.demand;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.within;

import java.util.Arrays;
import java.util.List;
import java.util.SplittableRandom;
import java.util.stream.IntStream;
import org.junit.jupiter.api.Test;

class ForecastTest {
  private static final double[] NOISE = new SplittableRandom(1).doubles(200, 500, 1500).toArray();
  private static final double[] RAMP = IntStream.range(0, 200).mapToDouble(i -> 10 * i).toArray();
  private static final double[] STEPS =
      IntStream.range(0, 200).mapToDouble(i -> i / 25 % 2 * 1000).toArray();

  @Test
  void fixedPredictorsFollowTheirFormulas() {
    assertThat(after(Forecast.of(Predictor.LAST_VALUE), 100, 200)).isEqualTo(200);
    assertThat(after(Forecast.of(Predictor.EXPONENTIAL), 100, 200)).isCloseTo(130, within(1e-9));
    assertThat(after(Forecast.of(Predictor.DOUBLE_EXPONENTIAL), 100, 200))
        .isCloseTo(139, within(1e-9));
  }

  @Test
  void aFallingTrendStopsAtZero() {
    assertThat(after(Forecast.of(Predictor.DOUBLE_EXPONENTIAL), 900, 600, 300, 0, 0, 0, 0, 0))
        .isZero();
  }

  @Test
  void tuningBeatsFixedParametersWhereTheyAreWrong() {
    assertThat(error(Predictor.EXPONENTIAL_TUNED, STEPS))
        .isLessThan(error(Predictor.EXPONENTIAL, STEPS) / 2);
    assertThat(error(Predictor.DOUBLE_EXPONENTIAL_TUNED, RAMP))
        .isLessThan(error(Predictor.DOUBLE_EXPONENTIAL, RAMP) / 2);
  }

  @Test
  void theDefaultStaysNearTheBestOnEveryKindOfSeries() {
    for (double[] series : List.of(NOISE, RAMP, STEPS)) {
      double best =
          Arrays.stream(Predictor.values()).mapToDouble(p -> error(p, series)).min().orElseThrow();
      assertThat(error(Predictor.AUTO, series)).isLessThan(1.1 * best + 20);
    }
  }

  @Test
  void theFilterDampsABurstButFollowsANewLevel() {
    Forecast forecast = new Forecast.OutlierFilter(Forecast.of(Predictor.LAST_VALUE));
    IntStream.range(0, 19).forEach(_ -> forecast.observe(100));
    assertThat(after(forecast, 2100)).isEqualTo(200);
    assertThat(after(forecast, 2100)).isEqualTo(2100);
  }

  private static double after(Forecast forecast, double... series) {
    Arrays.stream(series).forEach(forecast::observe);
    return forecast.next();
  }

  private static double error(Predictor predictor, double[] series) {
    Forecast forecast = Forecast.of(predictor);
    double sum = 0;
    for (double value : series) {
      sum += Math.abs(forecast.next() - value);
      forecast.observe(value);
    }
    return sum;
  }
}
