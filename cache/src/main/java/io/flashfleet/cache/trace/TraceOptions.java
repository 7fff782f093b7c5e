package io.flashfleet.cache.trace;

import java.util.concurrent.TimeUnit;
import org.jspecify.annotations.Nullable;

/**
 * Settings for what a trace file does not state itself.
 *
 * @param format the layout, or null to recognise it
 * @param timeUnit the unit of the time column, or null for the format's own
 * @param sectorBytes the unit of addresses and lengths in formats that count sectors
 * @param blkparseEvent the action that stands for a request in blkparse output
 */
public record TraceOptions(
    @Nullable TraceFormat format,
    @Nullable TimeUnit timeUnit,
    int sectorBytes,
    char blkparseEvent) {
  public static final TraceOptions DEFAULTS = new TraceOptions(null, null, 512, 'D');

  public TraceOptions {
    if (Integer.bitCount(sectorBytes) != 1 || sectorBytes < 512 || sectorBytes > 65536) {
      throw new IllegalArgumentException(
          "the sector size must be a power of two from 512 to 65536 bytes, not " + sectorBytes);
    }
    if ("QIDC".indexOf(blkparseEvent) < 0) {
      throw new IllegalArgumentException(
          "the blkparse event must be Q, I, D or C, not " + blkparseEvent);
    }
  }

  long tickNs(long usualNs) {
    return timeUnit == null ? usualNs : timeUnit.toNanos(1);
  }
}
