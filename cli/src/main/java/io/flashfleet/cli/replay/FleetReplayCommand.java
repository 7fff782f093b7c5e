package io.flashfleet.cli.replay;

import io.flashfleet.cache.trace.Trace;
import io.flashfleet.cli.fleet.Percentages;
import io.flashfleet.cli.frame.BaseCommand;
import io.flashfleet.cli.frame.Durations;
import io.flashfleet.cli.frame.Json;
import io.flashfleet.cli.frame.Sizes;
import io.flashfleet.cli.frame.Table;
import io.flashfleet.coordinator.plan.Threshold;
import java.io.IOException;
import java.io.PrintWriter;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.stream.Collectors;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.Command;
import picocli.CommandLine.Mixin;
import picocli.CommandLine.Option;
import picocli.CommandLine.Parameters;

/** {@code flashfleet replay fleet}. */
@Command(
    name = "fleet",
    description = "Play portions of a trace as VMs on several hosts, with and without balancing.",
    sortOptions = false)
final class FleetReplayCommand extends BaseCommand {
  private record Result(double portionSeconds, List<Experiment.Outcome> runs) {}

  @Parameters(paramLabel = "TRACE", arity = "1..*", description = "Trace files.")
  List<Path> files;

  @Option(
      names = "--flash-size",
      required = true,
      paramLabel = "SIZE",
      converter = Sizes.class,
      description = "Of each host.")
  long flashBytes;

  @Option(
      names = "--vms",
      split = ",",
      defaultValue = "12,3",
      paramLabel = "N",
      description = "The VMs on each host at the start. Default: 12,3")
  List<Integer> vmsPerHost;

  @Option(
      names = "--portion",
      paramLabel = "DURATION",
      description = "How much each VM plays. By default the most that does not overlap another's.")
  @Nullable Duration portion;

  @Option(names = "--windows", paramLabel = "N", description = "Demand windows in it. Default: 5")
  int windows = 5;

  @Option(
      names = "--threshold",
      paramLabel = "PERCENT",
      converter = Percentages.class,
      description = "As for a coordinator. Default: 90%%")
  Threshold threshold = Threshold.DEFAULT;

  @Option(
      names = "--overload-windows",
      paramLabel = "N",
      description = "As for a coordinator. Default: 3")
  int overloadWindows = 3;

  @Option(names = "--json", description = "Print JSON.")
  boolean json;

  @Mixin TraceFlags traceFlags = new TraceFlags();

  @Override
  public Integer call() throws IOException {
    try {
      experiment(Duration.ZERO);
    } catch (IllegalArgumentException e) {
      throw misuse(e.getMessage());
    }
    LoadedTrace loaded;
    try (Trace trace = Trace.open(files, traceFlags.options())) {
      loaded = new LoadedTrace(trace);
    }
    int vms = vmsPerHost.stream().mapToInt(count -> count).sum();
    Duration played = portion != null ? portion : loaded.length().dividedBy(vms);
    List<Experiment.Outcome> runs = experiment(played).run(loaded);
    PrintWriter out = out();
    if (json) {
      Json.print(out, new Result(played.toMillis() / 1000.0, runs));
    } else {
      out.printf("%s VMs each play %s of the trace.%n%n", vms, Durations.format(played));
      print(runs, out);
    }
    return 0;
  }

  private Experiment experiment(Duration played) {
    return new Experiment(vmsPerHost, flashBytes, played, windows, threshold, overloadWindows);
  }

  private static void print(List<Experiment.Outcome> runs, PrintWriter out) {
    var policies = new Table("POLICY", "HITS", "MEAN OF VMS", "FLASH WRITES", "HITS BY WINDOW");
    for (Experiment.Outcome run : runs) {
      policies.row(
          run.policy(),
          Threshold.percent(run.hitRatio()),
          Threshold.percent(run.meanVmHitRatio()),
          Threshold.percent(run.flashWriteRatio()),
          percentages(run.windowHitRatios()));
    }
    policies.print(out);
    out.println();
    Experiment.Outcome balanced = runs.getLast();
    var loads = new Table("HOST", "LOAD BY WINDOW, WITH MIGRATION");
    balanced.loads().forEach((host, series) -> loads.row(host, percentages(series)));
    loads.print(out);
    out.println();
    for (Experiment.Move move : balanced.moves()) {
      out.printf(
          "After window %s, %s moves to %s: %s%n",
          move.afterWindow(), move.vm(), move.to(), move.reason());
    }
    if (balanced.moves().isEmpty()) {
      out.println("No VM moves: no overload lasts long enough, or nothing fits.");
    }
  }

  private static String percentages(List<Double> shares) {
    return shares.stream().map(Threshold::percent).collect(Collectors.joining(" "));
  }
}
