package io.flashfleet.coordinator.plan;

import java.math.BigDecimal;

/** The share of a host's flash that demand may fill. A host exactly at it is not overloaded. */
public record Threshold(double share) {
  public static final Threshold DEFAULT = new Threshold(0.9);

  public Threshold {
    if (!(share > 0 && share <= 1)) {
      throw new IllegalArgumentException("the threshold must be above 0% and at most 100%");
    }
  }

  /** The demand that a host may have. Uses decimals, since with doubles 0.7 × 90 is below 63. */
  public long limitBytes(long capacityBytes) {
    return BigDecimal.valueOf(share).multiply(BigDecimal.valueOf(capacityBytes)).longValue();
  }

  /** Writes a share as a percentage with at most one decimal. */
  public static String percent(double share) {
    long tenths = Math.round(share * 1000);
    return tenths / 10 + (tenths % 10 == 0 ? "%" : "." + tenths % 10 + "%");
  }

  @Override
  public String toString() {
    return percent(share);
  }
}
