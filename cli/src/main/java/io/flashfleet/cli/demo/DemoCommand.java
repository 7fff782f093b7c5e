package io.flashfleet.cli.demo;

import io.flashfleet.cli.frame.BaseCommand;
import io.flashfleet.cli.frame.Durations;
import io.flashfleet.cli.frame.Failures;
import io.flashfleet.cli.frame.Json;
import io.flashfleet.cli.frame.Sizes;
import io.flashfleet.cli.frame.Table;
import io.flashfleet.v1.AdminGrpc.AdminBlockingStub;
import io.flashfleet.v1.Migration.Strategy;
import java.io.IOException;
import java.io.PrintWriter;
import java.time.Duration;
import java.util.Locale;
import picocli.CommandLine.Command;
import picocli.CommandLine.Option;

/** Shows what the cache does for a guest, and what moving it along adds. */
@Command(
    name = "demo",
    description = "Migrate a disk between two local agents, with its cache and without.")
public final class DemoCommand extends BaseCommand {
  private static final Duration STORAGE_DELAY = Duration.ofMillis(2);

  record Report(DemoMigration.Result cold, DemoMigration.Result warm) {}

  @Option(names = "--json", description = "Print JSON.")
  boolean json;

  @Override
  public Integer call() throws IOException {
    // Logging reads this when it starts. The agents' log lines would bury the demo's output.
    System.setProperty("FLASHFLEET_LOG", System.getenv().getOrDefault("FLASHFLEET_LOG", "ERROR"));
    PrintWriter out = out();
    PrintWriter progress = json ? err() : out;
    progress.printf(
        "Starting ZooKeeper, agents a and b, and shared storage that takes %s a request.%n",
        Durations.format(STORAGE_DELAY));
    Report report;
    try (DemoFleet fleet = new DemoFleet()) {
      Runtime.getRuntime().addShutdownHook(new Thread(() -> cleanUp(fleet)));
      report = perform(fleet, progress);
    }
    if (json) {
      Json.print(out, report);
    } else {
      print(out, report.cold(), report.warm());
    }
    return 0;
  }

  private static Report perform(DemoFleet fleet, PrintWriter progress) throws IOException {
    DemoFleet.Volume coldVolume = fleet.addVolume("cold", Workload.DISK_BYTES, STORAGE_DELAY);
    DemoFleet.Volume warmVolume = fleet.addVolume("warm", Workload.DISK_BYTES, STORAGE_DELAY);
    AdminBlockingStub a = fleet.addAgent("a");
    AdminBlockingStub b = fleet.addAgent("b");
    progress.printf(
        "A guest reads and writes a working set of %s over NBD, in write-back mode.%n",
        Sizes.format(Workload.WORKING_SET_BYTES));
    progress.println("Cold move: it migrates from a to b, and leaves its cache behind.");
    DemoMigration.Result cold =
        new DemoMigration("cold", coldVolume, a, b).run(Strategy.STRATEGY_DRAIN);
    progress.println("Warm move: the same again, and its cache follows it.");
    DemoMigration.Result warm =
        new DemoMigration("warm", warmVolume, a, b).run(Strategy.STRATEGY_WORKING_SET);
    return new Report(cold, warm);
  }

  private static void print(PrintWriter out, DemoMigration.Result cold, DemoMigration.Result warm) {
    Table table = new Table("4 KiB READS", "HITS", "MEDIAN", "90TH PERCENTILE");
    row(table, "on a, first touch", warm.firstTouch());
    row(table, "on a, cached", warm.beforeMove());
    row(table, "on b, after a cold move", cold.afterMove());
    row(table, "on b, after a warm move", warm.afterMove());
    out.println();
    table.print(out);
    out.println();
    out.printf(
        "With %s dirty, the first write and flush on b took %s cold and %s warm.%n",
        Sizes.format(warm.dirtyBytesAtMove()),
        time(cold.firstWriteMs()),
        time(warm.firstWriteMs()));
    out.printf(
        "Verified every read and both drained images: %s, all correct. Cleaned up.%n",
        Sizes.format(cold.verifiedBytes() + warm.verifiedBytes()));
  }

  private static void row(Table table, String label, DemoMigration.Reads reads) {
    String hits = Math.round(reads.hitRatio() * 100) + "%";
    table.row(label, hits, time(reads.medianMs()), time(reads.p90Ms()));
  }

  private static String time(double milliseconds) {
    return String.format(Locale.ROOT, "%.2f ms", milliseconds);
  }

  /** Runs at Ctrl-C. After a normal end the fleet is closed already, and this does nothing. */
  private static void cleanUp(DemoFleet fleet) {
    try {
      fleet.close();
    } catch (IOException e) {
      System.err.println("flashfleet: " + Failures.describe(e));
    }
  }
}
