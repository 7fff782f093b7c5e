package io.flashfleet.cli.migration;

import io.flashfleet.cli.frame.AgentClientCommand;
import io.flashfleet.cli.frame.Json;
import io.flashfleet.cli.frame.Rates;
import io.flashfleet.cli.frame.Sizes;
import io.flashfleet.cli.frame.Table;
import io.flashfleet.v1.AdminGrpc;
import io.flashfleet.v1.DiskRequest;
import io.flashfleet.v1.ListMigrationsRequest;
import io.flashfleet.v1.ListMigrationsResponse;
import io.flashfleet.v1.Migration;
import io.flashfleet.v1.SetMigrationRateRequest;
import java.io.PrintWriter;
import java.util.List;
import picocli.CommandLine.Command;
import picocli.CommandLine.Option;
import picocli.CommandLine.Parameters;
import picocli.CommandLine.TypeConversionException;

/** {@code flashfleet migration} and its short verbs. */
@Command(
    name = "migration",
    description = "Watch, limit and cancel the transfers that follow a disk to its new host.",
    synopsisSubcommandLabel = "VERB",
    subcommands = {
      MigrationCommand.ListMigrations.class,
      WatchCommand.class,
      MigrationCommand.Cancel.class,
      MigrationCommand.SetRate.class
    })
public final class MigrationCommand {

  @Command(name = "list", description = "List running and recent migrations.")
  static final class ListMigrations extends AgentClientCommand {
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
          new Table(
              "DISK", "FROM", "TO", "STRATEGY", "PHASE", "COPIED", "LEFT", "LIMIT", "PROBLEM");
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
      out.println(
          "Limit for the whole host: " + Rates.format(response.getHostRateBytesPerSecond()));
    }
  }

  @Command(name = "cancel", description = "Call off a migration. No data is lost.")
  static final class Cancel extends AgentClientCommand {

    @Parameters(paramLabel = "DISK", description = "The disk that is migrating.")
    String disk;

    @Override
    protected void run(AdminGrpc.AdminBlockingStub agent, PrintWriter out) {
      agent.cancelMigration(DiskRequest.newBuilder().setName(disk).build());
      out.println("Cancelled the migration of " + disk + ".");
    }
  }

  @Command(
      name = "set-rate",
      customSynopsis = "flashfleet migration set-rate [DISK] RATE",
      description = {
        "Limit a running migration, or without DISK all of this host's together.",
        "RATE is such as 100MB/s. 0 is no limit."
      })
  static final class SetRate extends AgentClientCommand {
    /** One list, since picocli cannot put an optional parameter before a required one. */
    @Parameters(arity = "1..2", paramLabel = "[DISK] RATE", hidden = true)
    List<String> words;

    @Override
    protected void run(AdminGrpc.AdminBlockingStub agent, PrintWriter out) {
      if (words.size() > 2) {
        throw misuse("give one disk at most, then one rate");
      }
      long rate;
      try {
        rate = new Rates().convert(words.getLast());
      } catch (TypeConversionException e) {
        throw misuse(e.getMessage());
      }
      String disk = words.size() == 2 ? words.getFirst() : "";
      agent.setMigrationRate(
          SetMigrationRateRequest.newBuilder().setName(disk).setRateBytesPerSecond(rate).build());
      out.printf(
          "The rate for %s is now %s.%n", disk.isEmpty() ? "this host" : disk, Rates.format(rate));
    }
  }
}
