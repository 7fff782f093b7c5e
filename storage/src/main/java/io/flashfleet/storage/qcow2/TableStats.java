package io.flashfleet.storage.qcow2;

import io.flashfleet.Internal;
import io.flashfleet.storage.TableCounters;

/** Counts how the L2 entries of any number of images are found. */
public final class TableStats {
  final TableCounters counters;

  public TableStats() {
    this(new TableCounters());
  }

  @Internal
  public TableStats(TableCounters counters) {
    this.counters = counters;
  }

  /** Uses of an entry in a table that exists. One request may make several. */
  public long lookups() {
    return counters.lookups.sum();
  }

  /** Lookups that had to go to flash or the image. */
  public long misses() {
    return counters.misses.sum();
  }

  public long flashReadBytes() {
    return counters.flashReadBytes.sum();
  }

  public long flashWrittenBytes() {
    return counters.flashWrittenBytes.sum();
  }

  public long imageReadBytes() {
    return counters.imageReadBytes.sum();
  }
}
