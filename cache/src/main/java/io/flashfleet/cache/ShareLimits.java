package io.flashfleet.cache;

/**
 * An operator's bounds on a disk's share of flash.
 *
 * @param minBytes what other disks cannot take from it; they may use what it does not
 * @param maxBytes the most that it may hold, even with flash to spare; 0 is no limit
 * @param weight how much its demand counts beside that of other disks
 */
public record ShareLimits(long minBytes, long maxBytes, int weight) {
  public static final ShareLimits NONE = new ShareLimits(0, 0, 100);

  private static final int MAX_WEIGHT = 10_000;

  public ShareLimits {
    if (minBytes < 0 || maxBytes < 0) {
      throw new IllegalArgumentException("a share cannot be negative");
    }
    if (maxBytes > 0 && minBytes > maxBytes) {
      throw new IllegalArgumentException(
          "the minimum share (%d bytes) is above the maximum (%d bytes); change one of them"
              .formatted(minBytes, maxBytes));
    }
    if (weight < 1 || weight > MAX_WEIGHT) {
      throw new IllegalArgumentException(
          "the weight must be from 1 to " + MAX_WEIGHT + ", not " + weight);
    }
  }
}
