package io.flashfleet.cli.fleet;

import io.flashfleet.v1.FleetEvent;
import io.flashfleet.v1.FleetGrpc;
import io.flashfleet.v1.FleetMove;
import io.flashfleet.v1.FleetPlan;
import io.flashfleet.v1.RebalanceRequest;
import java.io.IOException;
import java.io.PrintWriter;
import java.util.HashSet;
import java.util.Set;
import picocli.CommandLine.Command;
import picocli.CommandLine.Option;

/** {@code flashfleet rebalance}. */
@Command(name = "rebalance", description = "Carry out the moves that `plan` shows.")
public final class RebalanceCommand extends FleetClientCommand {
  private static final Set<FleetEvent.Kind> ENDINGS =
      Set.of(
          FleetEvent.Kind.KIND_MOVE_DONE,
          FleetEvent.Kind.KIND_MOVE_FAILED,
          FleetEvent.Kind.KIND_MOVE_CANCELLED);

  @Option(names = "--now", description = "Count overloads that have not lasted long enough yet.")
  boolean now;

  @Option(names = "--wait", description = "Return when the moves have ended; fail if one failed.")
  boolean waits;

  @Option(names = "--json", description = "Print JSON.")
  boolean json;

  @Override
  void run(FleetGrpc.FleetBlockingStub fleet, PrintWriter out)
      throws IOException, InterruptedException {
    FleetPlan plan = fleet.rebalance(RebalanceRequest.newBuilder().setNow(now).build());
    FleetOutput.print(plan, json, out);
    out.flush();
    Set<String> open = new HashSet<>();
    plan.getMovesList().stream().filter(FleetMove::hasId).forEach(move -> open.add(move.getId()));

    if (open.size() < plan.getMovesCount()) {
      err().println("The queue had room for " + open.size() + " of these; run this again later.");
    } else if (!waits && !open.isEmpty()) {
      err().println("Queued. `flashfleet events --follow` shows the progress.");
    }
    var feed = new EventFeed(fleet);
    int failures = 0;
    while (waits && !open.isEmpty()) {
      for (FleetEvent event : feed.poll()) {
        if (open.contains(event.getMoveId())) {
          FleetOutput.print(event, err());
          failures += event.getKind() == FleetEvent.Kind.KIND_MOVE_FAILED ? 1 : 0;
        }
        if (ENDINGS.contains(event.getKind())) {
          open.remove(event.getMoveId());
        }
      }
    }
    if (failures > 0) {
      throw new IOException(failures + " of the moves failed, for the reasons above.");
    }
  }
}
