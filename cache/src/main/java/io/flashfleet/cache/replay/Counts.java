package io.flashfleet.cache.replay;

/**
 * What a replay did, in blocks. A request touches every block that it overlaps.
 *
 * @param hits the touches, read or write, that found their block cached
 * @param stagedHits those hits that were served from staged data rather than flash
 * @param flashWrites the misses that were admitted, and the writes that hit
 */
public record Counts(
    long blockTouches,
    long hits,
    long readTouches,
    long readHits,
    long stagedHits,
    long flashWrites) {
  public static final Counts NONE = new Counts(0, 0, 0, 0, 0, 0);

  public Counts plus(Counts other) {
    return new Counts(
        blockTouches + other.blockTouches,
        hits + other.hits,
        readTouches + other.readTouches,
        readHits + other.readHits,
        stagedHits + other.stagedHits,
        flashWrites + other.flashWrites);
  }

  public double hitRatio() {
    return ratio(hits, blockTouches);
  }

  public double readHitRatio() {
    return ratio(readHits, readTouches);
  }

  public double flashWriteRatio() {
    return ratio(flashWrites, blockTouches);
  }

  private static double ratio(long part, long whole) {
    return whole == 0 ? 0 : (double) part / (double) whole;
  }
}
