package io.flashfleet.storage;

/**
 * A run of sectors that are alike.
 *
 * @param isHole whether the run takes no space in storage
 * @param isZero whether the run is known to read as zeroes
 */
public record Extent(long length, boolean isHole, boolean isZero) {
  public static Extent data(long length) {
    return new Extent(length, false, false);
  }

  public static Extent hole(long length) {
    return new Extent(length, true, true);
  }
}
