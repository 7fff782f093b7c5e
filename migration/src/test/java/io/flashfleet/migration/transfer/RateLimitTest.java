package io.flashfleet.migration.transfer;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.withinPercentage;

import org.junit.jupiter.api.Test;

class RateLimitTest implements Clock {
  private static final long RATE = 10_000_000;
  private static final long SECOND_NS = 1_000_000_000;

  private long nowNs;
  private final RateLimit limit = new RateLimit(this, RATE);

  @Override
  public long nowNs() {
    return nowNs;
  }

  @Override
  public void sleep(long durationNs) {
    nowNs += durationNs;
  }

  /** Returns the background bytes that pass in ten seconds, beside some on-demand traffic. */
  private long backgroundBytes(long onDemandRate) {
    long bytes = 0;
    for (long endNs = nowNs + 10 * SECOND_NS; nowNs < endNs; ) {
      long beforeNs = nowNs;
      if (limit.awaitTurn(false)) {
        limit.charge(400_000, false);
        bytes += 400_000;
      }
      long waitedNs = nowNs;
      assertThat(limit.awaitTurn(true)).as("on-demand traffic passes at once").isTrue();
      limit.charge((waitedNs - beforeNs) * onDemandRate / SECOND_NS, true);
    }
    return bytes;
  }

  @Test
  void theBackgroundGetsWhatOnDemandTrafficLeaves() {
    assertThat(backgroundBytes(0)).isCloseTo(10 * RATE, withinPercentage(1));
    assertThat(backgroundBytes(RATE / 4)).isCloseTo(10 * RATE * 3 / 4, withinPercentage(1));
  }

  @Test
  void onDemandTrafficIsLimitedToo() {
    for (long bytes = 0; bytes < 5 * RATE; ) {
      if (limit.awaitTurn(true)) {
        limit.charge(4096, true);
        bytes += 4096;
      }
    }
    assertThat(nowNs).isCloseTo(5 * SECOND_NS, withinPercentage(1));
  }

  @Test
  void aNewRateAppliesAtOnceAndIdleTimeEarnsOnlyASmallBurst() {
    limit.charge(100 * RATE, false);
    limit.setRate(0);
    assertThat(limit.awaitTurn(false)).isTrue();
    limit.setRate(4 * RATE);
    sleep(100 * SECOND_NS);
    assertThat(backgroundBytes(0)).isCloseTo(40 * RATE, withinPercentage(3));
  }
}
