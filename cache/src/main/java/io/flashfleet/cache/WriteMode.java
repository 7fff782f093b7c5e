package io.flashfleet.cache;

/** Where a disk's writes go, and whether its reads are cached. */
public enum WriteMode {
  /** Writes reach the image before they complete, and are cached too. */
  WRITE_THROUGH,
  /** Writes complete on flash, and the cleaner copies them to the image later. */
  WRITE_BACK,
  /** Writes go to the image alone. Reads are cached. */
  WRITE_AROUND,
  /** Nothing new is cached. */
  PASS_THROUGH
}
