package io.flashfleet.cli.migration;

import io.flashfleet.cli.frame.AgentClientCommand;
import io.flashfleet.cli.frame.Json;
import io.flashfleet.cli.frame.Rates;
import io.flashfleet.cli.frame.Sizes;
import io.flashfleet.cli.frame.Table;
import io.flashfleet.v1.AdminGrpc;
import io.flashfleet.v1.ListMigrationsRequest;
import io.flashfleet.v1.ListMigrationsResponse;
import io.flashfleet.v1.Migration;
import java.io.PrintWriter;
import picocli.CommandLine.Command;
import picocli.CommandLine.Option;

@Command(name = "list", description = "List running and recent migrations.")
final class ListCommand extends AgentClientCommand {
  @Option(names = "--json", description = "Print JSON.")
  boolean json;

  @Override
  protected void run(AdminGrpc.AdminBlockingStub agent, PrintWriter out) {
    ListMigrationsResponse response =
        agent.listMigrations(ListMigrationsRequest.getDefaultInstance());
    if (json) {
      Json.print(out, response);
      return;
    }
    Table table =
        new Table("DISK", "FROM", "TO", "STRATEGY", "PHASE", "COPIED", "LEFT", "LIMIT", "PROBLEM");
    for (Migration migration : response.getMigrationsList()) {
      table.row(
          migration.getDisk(),
          migration.getSource(),
          migration.getDestination(),
          migration.getStrategy(),
          migration.getPhase(),
          Sizes.format(migration.getCopiedBytes()),
          Sizes.format(migration.getRemainingBytes()),
          Rates.format(migration.getRateBytesPerSecond()),
          migration.hasProblem() ? migration.getProblem() : "-");
    }
    table.print(out);
    out.println("Limit for the whole host: " + Rates.format(response.getHostRateBytesPerSecond()));
  }
}
