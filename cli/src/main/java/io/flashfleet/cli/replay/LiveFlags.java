package io.flashfleet.cli.replay;

import io.flashfleet.cache.replay.LiveReplay;
import io.flashfleet.cache.trace.Trace;
import io.flashfleet.cli.frame.Sizes;
import io.flashfleet.cli.frame.Table;
import io.flashfleet.storage.BlockDevice;
import io.flashfleet.storage.nbd.NbdClient;
import java.io.IOException;
import java.io.PrintWriter;
import java.util.ArrayList;
import java.util.List;
import java.util.Locale;
import picocli.CommandLine.Option;

/** A mixin for sending a trace to live NBD exports. */
final class LiveFlags {
  @Option(
      names = "--nbd",
      paramLabel = "URI",
      description =
          "Send the requests to this export instead. Give one for each disk of the trace.")
  List<String> uris = new ArrayList<>();

  @Option(
      names = "--overwrite",
      description = "Send the writes too. This DESTROYS the data on the exports.")
  boolean overwrite;

  @Option(
      names = "--speed",
      paramLabel = "FACTOR",
      description = "1 keeps the trace's pace. 0 (default) is as fast as the exports go.")
  double speed;

  @Option(
      names = "--queue-depth",
      paramLabel = "N",
      description = "The most requests in flight: 1 by default, which keeps their order.")
  int queueDepth = 1;

  @Option(names = "--wrap", description = "Wrap requests past the end of an export round.")
  boolean wrap;

  @Option(names = "--limit", paramLabel = "N", description = "Stop after this many requests.")
  long limit = Long.MAX_VALUE;

  LiveReplay.Options options() {
    return new LiveReplay.Options(speed, queueDepth, overwrite, wrap, limit);
  }

  LiveReplay.Result send(Trace trace) throws IOException {
    List<BlockDevice> devices = new ArrayList<>();
    try {
      for (String uri : uris) {
        devices.add(NbdClient.open(uri, overwrite));
      }
      return LiveReplay.run(trace, devices, options());
    } finally {
      for (BlockDevice device : devices) {
        device.close();
      }
    }
  }

  static void print(PrintWriter out, LiveReplay.Result result) {
    Table table = new Table("", "REQUESTS", "BYTES", "P50", "P95", "P99");
    addRow(table, "Reads", result.reads());
    addRow(table, "Writes", result.writes());
    addRow(table, "All", result.all());
    table.print(out);
    out.printf(
        Locale.ROOT,
        "%nIt took %.1f seconds, at %.0f requests a second.%n",
        result.seconds(),
        result.iops());
    if (result.skippedWrites() > 0) {
      out.println(result.skippedWrites() + " writes were left out; --overwrite sends them.");
    }
  }

  private static void addRow(Table table, String name, LiveReplay.Timings timings) {
    table.row(
        name,
        timings.requests(),
        Sizes.format(timings.bytes()),
        timings.p50Us() + " us",
        timings.p95Us() + " us",
        timings.p99Us() + " us");
  }
}
