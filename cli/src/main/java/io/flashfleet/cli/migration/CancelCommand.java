package io.flashfleet.cli.migration;

import io.flashfleet.cli.frame.AgentClientCommand;
import io.flashfleet.v1.AdminGrpc;
import io.flashfleet.v1.DiskRequest;
import java.io.PrintWriter;
import picocli.CommandLine.Command;
import picocli.CommandLine.Parameters;

@Command(name = "cancel", description = "Call off a migration. No data is lost.")
final class CancelCommand extends AgentClientCommand {

  @Parameters(paramLabel = "DISK", description = "The disk that is migrating.")
  String disk;

  @Override
  protected void run(AdminGrpc.AdminBlockingStub agent, PrintWriter out) {
    agent.cancelMigration(DiskRequest.newBuilder().setName(disk).build());
    out.println("Cancelled the migration of " + disk + ".");
  }
}
