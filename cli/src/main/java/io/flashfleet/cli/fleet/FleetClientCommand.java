package io.flashfleet.cli.fleet;

import io.flashfleet.cli.frame.AgentConnection;
import io.flashfleet.v1.FleetGrpc;
import java.io.IOException;
import java.io.PrintWriter;
import java.util.concurrent.Callable;
import picocli.CommandLine.Mixin;
import picocli.CommandLine.Model.CommandSpec;
import picocli.CommandLine.Spec;

/** A command that calls a coordinator. */
abstract class FleetClientCommand implements Callable<Integer> {
  @Spec CommandSpec spec;
  @Mixin CoordinatorConnection coordinator;
  @Mixin AgentConnection connection;

  abstract void run(FleetGrpc.FleetBlockingStub fleet, PrintWriter out)
      throws IOException, InterruptedException;

  @Override
  public Integer call() throws IOException, InterruptedException {
    coordinator.call(spec, connection, fleet -> run(fleet, spec.commandLine().getOut()));
    return 0;
  }
}
