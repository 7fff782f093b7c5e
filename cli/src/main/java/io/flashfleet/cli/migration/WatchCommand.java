package io.flashfleet.cli.migration;

import io.flashfleet.cli.frame.AgentClientCommand;
import io.flashfleet.cli.frame.Durations;
import io.flashfleet.cli.frame.Json;
import io.flashfleet.cli.frame.ProgressBar;
import io.flashfleet.cli.frame.Sizes;
import io.flashfleet.migration.transport.Words;
import io.flashfleet.v1.AdminGrpc;
import io.flashfleet.v1.ListMigrationsRequest;
import io.flashfleet.v1.Migration;
import java.io.IOException;
import java.io.PrintWriter;
import java.time.Duration;
import java.util.ArrayList;
import java.util.EnumSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.Command;
import picocli.CommandLine.Option;
import picocli.CommandLine.Parameters;

@Command(
    name = "watch",
    description = "Show a migration until nothing more follows in the background.")
final class WatchCommand extends AgentClientCommand {

  private static final Duration INTERVAL = Duration.ofMillis(200);
  private static final Set<Migration.Phase> RUNNING =
      EnumSet.of(
          Migration.Phase.PHASE_PRE_COPY,
          Migration.Phase.PHASE_DIRTY,
          Migration.Phase.PHASE_WARM_UP);

  @Parameters(
      arity = "0..1",
      paramLabel = "DISK",
      description = "Default: every running migration, in turn.")
  @Nullable String disk;

  @Option(names = "--json", description = "Print the migrations as JSON when they have ended.")
  boolean json;

  @Override
  protected void run(AdminGrpc.AdminBlockingStub agent, PrintWriter out)
      throws IOException, InterruptedException {
    List<String> disks =
        disk != null
            ? List.of(disk)
            : list(agent).stream().filter(WatchCommand::isRunning).map(Migration::getDisk).toList();
    List<Migration> ended = new ArrayList<>();
    for (String name : disks) {
      Migration migration = watch(agent, name);
      if (migration.getPhase() == Migration.Phase.PHASE_CANCELLED) {
        throw new IOException("the migration of " + name + " was cancelled.");
      }
      ended.add(migration);
      if (!json) {
        out.println(outcome(migration));
      }
    }
    if (json) {
      Json.print(out, Map.of("migrations", ended));
    } else if (disks.isEmpty()) {
      out.println("No migration is running.");
    }
  }

  private Migration watch(AdminGrpc.AdminBlockingStub agent, String name)
      throws IOException, InterruptedException {
    Migration now = find(agent, name);
    while (isRunning(now)) {
      Migration first = now;
      if (now.hasProblem()) {
        err().println(name + ": " + now.getProblem());
      }
      try (ProgressBar bar = new ProgressBar(err(), name + " " + Words.of(now.getPhase()))) {
        while (now.getPhase() == first.getPhase() && now.getProblem().equals(first.getProblem())) {
          bar.update(now.getCopiedBytes(), now.getCopiedBytes() + now.getRemainingBytes());
          Thread.sleep(INTERVAL);
          now = find(agent, name);
        }
      }
    }
    return now;
  }

  private static String outcome(Migration migration) {
    String outcome =
        "%s moved from %s to %s: %s copied in %s, with a pause of %s."
            .formatted(
                migration.getDisk(),
                migration.getSource(),
                migration.getDestination(),
                Sizes.format(migration.getCopiedBytes()),
                Durations.formatSeconds(migration.getElapsedSeconds()),
                Durations.formatSeconds(migration.getPauseSeconds()));
    return migration.getRemoteDirtyBytes() == 0
        ? outcome
        : outcome
            + " %s of dirty data stays on %s until it is read or drained."
                .formatted(Sizes.format(migration.getRemoteDirtyBytes()), migration.getSource());
  }

  private static boolean isRunning(Migration migration) {
    return RUNNING.contains(migration.getPhase());
  }

  /** A disk that has come and gone has several migrations. Prefers one that is still running. */
  private static Migration find(AdminGrpc.AdminBlockingStub agent, String name) throws IOException {
    List<Migration> found =
        list(agent).stream().filter(each -> each.getDisk().equals(name)).toList();
    if (found.isEmpty()) {
      throw new IOException(
          "this agent knows no migration of "
              + name
              + ". Ask the destination, or see 'migration list'.");
    }
    return found.stream().filter(WatchCommand::isRunning).findFirst().orElse(found.getLast());
  }

  private static List<Migration> list(AdminGrpc.AdminBlockingStub agent) {
    return agent.listMigrations(ListMigrationsRequest.getDefaultInstance()).getMigrationsList();
  }
}
