package io.flashfleet.cli.replay;

import io.flashfleet.cache.trace.TraceFormat;
import io.flashfleet.cache.trace.TraceOptions;
import java.util.concurrent.TimeUnit;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.Option;

/** A mixin for how to read a trace file: its format and units. */
final class TraceFlags {
  enum Unit {
    S(TimeUnit.SECONDS),
    MS(TimeUnit.MILLISECONDS),
    US(TimeUnit.MICROSECONDS),
    NS(TimeUnit.NANOSECONDS);

    private final TimeUnit unit;

    Unit(TimeUnit unit) {
      this.unit = unit;
    }
  }

  @Option(
      names = "--format",
      paramLabel = "FORMAT",
      description =
          "msr, cloudphysics, vscsi, disksim, spc, blkparse, tencent, systor or fio. By default it"
              + " is recognised.")
  @Nullable TraceFormat format;

  @Option(
      names = "--time-unit",
      paramLabel = "UNIT",
      description = "The unit of the time column: s, ms, us or ns. By default the format's own.")
  @Nullable Unit timeUnit;

  @Option(
      names = "--sector-size",
      paramLabel = "BYTES",
      description = "The unit in formats that count sectors: 512 by default.")
  int sectorBytes = TraceOptions.DEFAULTS.sectorBytes();

  @Option(
      names = "--blkparse-event",
      paramLabel = "LETTER",
      description = "The blkparse action to count: D (default), Q, I or C.")
  char blkparseEvent = TraceOptions.DEFAULTS.blkparseEvent();

  TraceOptions options() {
    return new TraceOptions(
        format, timeUnit == null ? null : timeUnit.unit, sectorBytes, blkparseEvent);
  }
}
