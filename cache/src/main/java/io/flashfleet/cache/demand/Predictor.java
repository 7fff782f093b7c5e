package io.flashfleet.cache.demand;

/** The ways to predict the next window's demand from those before it. */
public enum Predictor {
  /** Runs all the others, and follows the one with the least recent error. */
  AUTO,
  LAST_VALUE,
  /** Exponential smoothing with α = 0.3. */
  EXPONENTIAL,
  /** Exponential smoothing with the α of least recent error. */
  EXPONENTIAL_TUNED,
  /** Double exponential smoothing, which follows a trend, with α = β = 0.3. */
  DOUBLE_EXPONENTIAL,
  /** Double exponential smoothing with the α and β of least recent error. */
  DOUBLE_EXPONENTIAL_TUNED
}
