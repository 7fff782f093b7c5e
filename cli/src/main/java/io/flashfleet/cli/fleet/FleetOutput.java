package io.flashfleet.cli.fleet;

import io.flashfleet.cli.frame.Json;
import io.flashfleet.cli.frame.Sizes;
import io.flashfleet.cli.frame.Table;
import io.flashfleet.migration.transport.Words;
import io.flashfleet.v1.FleetEvent;
import io.flashfleet.v1.FleetMove;
import io.flashfleet.v1.FleetPlan;
import java.io.PrintWriter;
import java.time.Instant;
import java.time.temporal.ChronoUnit;
import java.util.Locale;

/** Prints plans and events for people. */
final class FleetOutput {
  private FleetOutput() {}

  static void print(FleetPlan plan, boolean json, PrintWriter out) {
    if (json) {
      Json.print(out, plan);
      return;
    }
    if (plan.getMovesCount() > 0) {
      Table moves = new Table("VM", "FROM", "TO", "DEMAND", "VARIANCE", "REASON");
      for (FleetMove move : plan.getMovesList()) {
        moves.row(
            move.getVm(),
            move.getFrom(),
            move.getTo(),
            Sizes.format(move.getDemandBytes()),
            variance(move.getVarianceBefore()) + " -> " + variance(move.getVarianceAfter()),
            move.getReason());
      }
      moves.print(out);
    } else if (plan.getUnsolvedCount() == 0) {
      out.println("No host needs a move. Variance of load: " + variance(plan.getVarianceBefore()));
    }
    plan.getUnsolvedList().forEach(host -> Table.pairs().row(host.getReason()).print(out));
  }

  static void print(FleetEvent event, PrintWriter out) {
    String kind = "%-14s".formatted(Words.of(event.getKind()));
    Table.pairs().row(time(event.getTimeMs()), kind, event.getMessage()).print(out);
    out.flush();
  }

  static String variance(double variance) {
    return String.format(Locale.ROOT, "%.5f", variance);
  }

  static String time(long sinceEpochMs) {
    return Instant.ofEpochMilli(sinceEpochMs).truncatedTo(ChronoUnit.SECONDS).toString();
  }
}
