package io.flashfleet.cli.fleet;

import io.flashfleet.cli.frame.AgentConnection;
import io.flashfleet.cli.frame.BaseCommand;
import io.flashfleet.v1.FleetGrpc;
import java.io.IOException;
import java.io.PrintWriter;
import picocli.CommandLine.Mixin;

/** A command that calls a coordinator. */
abstract class FleetClientCommand extends BaseCommand {
  @Mixin CoordinatorConnection coordinator;
  @Mixin AgentConnection connection;

  abstract void run(FleetGrpc.FleetBlockingStub fleet, PrintWriter out)
      throws IOException, InterruptedException;

  @Override
  public Integer call() throws IOException, InterruptedException {
    coordinator.call(spec, connection, fleet -> run(fleet, out()));
    return 0;
  }
}
