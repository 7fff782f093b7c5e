package io.flashfleet.cache.policy;

/** Divides flash among disks by their demands, within their bounds. All sizes are in blocks. */
final class Shares {
  /** What one disk asks for. */
  record Bid(double demand, long minimum, long maximum, int weight) {}

  /** Spare flash is divided as if the disks had this fraction of it as extra demand, equally. */
  private static final double EQUAL_PART = 0.05;

  private Shares() {}

  static long[] divide(long capacity, Bid[] bids, Spare spare) {
    int count = bids.length;
    double[] minimums = new double[count];
    double[] needs = new double[count];
    double[] maximums = new double[count];
    double[] pulls = new double[count];
    for (int i = 0; i < count; i++) {
      maximums[i] = (double) Math.min(bids[i].maximum(), capacity);
      minimums[i] = Math.min((double) bids[i].minimum(), maximums[i]);
      needs[i] = Math.clamp(bids[i].demand(), minimums[i], maximums[i]);
    }
    if (sum(minimums) > capacity) {
      return fill(capacity, new double[count], minimums, minimums);
    }
    boolean isShort = sum(needs) > capacity;
    for (int i = 0; i < count; i++) {
      double extra = isShort ? 0 : EQUAL_PART * (double) capacity / count;
      pulls[i] = bids[i].weight() * (bids[i].demand() + extra);
    }
    return isShort
        ? fill(capacity, minimums, needs, pulls)
        : fill(capacity, needs, spare == Spare.IDLE ? needs : maximums, pulls);
  }

  /** Divides capacity in proportion to {@code pulls}, within each disk's low and high bounds. */
  private static long[] fill(long capacity, double[] lows, double[] highs, double[] pulls) {
    // The total rises with the scale, piecewise linearly, so bisection finds where it is full.
    double fits = 0;
    double overflows = 0;
    for (int i = 0; i < pulls.length; i++) {
      overflows = pulls[i] > 0 ? Math.max(overflows, highs[i] / pulls[i]) : overflows;
    }
    if (sum(highs) <= capacity) {
      fits = overflows;
    }
    while (overflows - fits > 1e-12 * overflows) {
      double scale = (fits + overflows) / 2;
      double total = 0;
      for (int i = 0; i < pulls.length; i++) {
        total += Math.clamp(scale * pulls[i], lows[i], highs[i]);
      }
      if (total <= capacity || scale < 1e-30) {
        fits = scale;
      } else {
        overflows = scale;
      }
    }
    long[] shares = new long[pulls.length];
    for (int i = 0; i < pulls.length; i++) {
      shares[i] = (long) (Math.clamp(fits * pulls[i], lows[i], highs[i]) + 1e-3);
    }
    return shares;
  }

  private static double sum(double[] values) {
    double sum = 0;
    for (double value : values) {
      sum += value;
    }
    return sum;
  }
}
