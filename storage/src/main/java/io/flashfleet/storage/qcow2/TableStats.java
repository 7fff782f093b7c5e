package io.flashfleet.storage.qcow2;

import java.util.concurrent.atomic.LongAdder;

/** Counts how the L2 entries of any number of images are found. */
public final class TableStats {
  final LongAdder lookups = new LongAdder();
  final LongAdder misses = new LongAdder();
  final LongAdder flashReadBytes = new LongAdder();
  final LongAdder flashWrittenBytes = new LongAdder();
  final LongAdder imageReadBytes = new LongAdder();

  /** Uses of an entry in a table that exists. One request may make several. */
  public long lookups() {
    return lookups.sum();
  }

  /** Lookups that had to go to flash or the image. */
  public long misses() {
    return misses.sum();
  }

  public long flashReadBytes() {
    return flashReadBytes.sum();
  }

  public long flashWrittenBytes() {
    return flashWrittenBytes.sum();
  }

  public long imageReadBytes() {
    return imageReadBytes.sum();
  }
}
