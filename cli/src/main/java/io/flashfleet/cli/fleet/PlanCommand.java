package io.flashfleet.cli.fleet;

import io.flashfleet.coordinator.plan.Planner;
import io.flashfleet.coordinator.plan.Threshold;
import io.flashfleet.v1.FleetGrpc;
import io.flashfleet.v1.FleetPlan;
import io.flashfleet.v1.GetPlanRequest;
import java.io.IOException;
import java.io.PrintWriter;
import java.nio.file.Path;
import java.util.Objects;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.Command;
import picocli.CommandLine.Option;

/** {@code flashfleet plan}. */
@Command(name = "plan", description = "Show the moves that would relieve overloaded hosts.")
public final class PlanCommand extends FleetClientCommand {
  @Option(
      names = "--from",
      paramLabel = "FLEET.json",
      description = "Plan for the fleet in a file (- for standard input), with no coordinator.")
  @Nullable Path file;

  @Option(
      names = "--threshold",
      paramLabel = "PERCENT",
      converter = Percentages.class,
      description = "With --from: the share of its flash that overloads a host. Default: 90%%")
  @Nullable Threshold threshold;

  @Option(names = "--now", description = "Count overloads that have not lasted long enough yet.")
  boolean now;

  @Option(names = "--json", description = "Print JSON.")
  boolean json;

  @Override
  public Integer call() throws IOException, InterruptedException {
    if (file == null && threshold != null) {
      throw misuse("--threshold goes with --from; a coordinator has its own");
    }
    if (file == null) {
      return super.call();
    }
    FleetPlan plan =
        Planner.plan(
            FleetFile.read(file),
            Objects.requireNonNullElse(threshold, Threshold.DEFAULT),
            Integer.MAX_VALUE);
    FleetOutput.print(plan, json, out());
    return 0;
  }

  @Override
  void run(FleetGrpc.FleetBlockingStub fleet, PrintWriter out) {
    FleetOutput.print(fleet.getPlan(GetPlanRequest.newBuilder().setNow(now).build()), json, out);
  }
}
