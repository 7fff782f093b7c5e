package io.flashfleet.storage;

import io.flashfleet.Internal;
import java.util.concurrent.atomic.LongAdder;

/** Counts how the mapping tables of images are found: in memory, on flash or in the image. */
@Internal
public final class TableCounters {
  public final LongAdder lookups = new LongAdder();
  public final LongAdder misses = new LongAdder();
  public final LongAdder flashReadBytes = new LongAdder();
  public final LongAdder flashWrittenBytes = new LongAdder();
  public final LongAdder imageReadBytes = new LongAdder();
}
