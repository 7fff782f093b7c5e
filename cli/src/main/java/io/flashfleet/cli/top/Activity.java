package io.flashfleet.cli.top;

import static java.util.Comparator.comparing;
import static java.util.Comparator.comparingLong;

import io.flashfleet.cli.frame.Sizes;
import io.flashfleet.cli.frame.Table;
import io.flashfleet.v1.AgentStatus;
import io.flashfleet.v1.Disk;
import io.flashfleet.v1.Migration;
import java.io.PrintWriter;
import java.io.StringWriter;
import java.util.Comparator;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.TreeMap;

/** One frame of {@code top}: the rates and states between two snapshots of the counters. */
record Activity(Snapshot before, Snapshot now) {
  enum Order {
    IO,
    NAME,
    DEMAND,
    DIRTY
  }

  private record Row(Disk disk, long hitBytes, long missBytes, long writtenBytes) {
    static Row between(Disk before, Disk now) {
      long hit = now.getReadHitBytes() - before.getReadHitBytes();
      long miss = now.getReadMissBytes() - before.getReadMissBytes();
      long written = now.getWrittenBytes() - before.getWrittenBytes();
      // Counters start again when an agent restarts.
      return (hit | miss | written) < 0 ? new Row(now, 0, 0, 0) : new Row(now, hit, miss, written);
    }

    long readBytes() {
      return hitBytes + missBytes;
    }
  }

  List<String> lines(Order order) {
    var text = new StringWriter();
    var out = new PrintWriter(text);
    AgentStatus status = now.status();
    if (status != null) {
      Table head =
          Table.pairs()
              .row(
                  status.getName(),
                  "flash %s of %s used, %s dirty; ZooKeeper %s"
                      .formatted(
                          Sizes.format(status.getUsedBytes()),
                          Sizes.format(status.getCapacityBytes()),
                          Sizes.format(status.getDirtyBytes()),
                          status.getZookeeperConnected() ? "connected" : "not connected"));
      status.getProblemsList().forEach(problem -> head.row("Problem", problem));
      head.print(out);
      out.println();
    }
    printMigrations(out);
    printDisks(out, order);
    return text.toString().lines().toList();
  }

  private void printMigrations(PrintWriter out) {
    // A coordinator lists a migration twice. The destination's entry has copied more, and wins.
    Map<String, Migration> running = new TreeMap<>();
    now.migrations().stream()
        .filter(migration -> migration.getPhase() != Migration.Phase.PHASE_DONE)
        .filter(migration -> migration.getPhase() != Migration.Phase.PHASE_CANCELLED)
        .sorted(comparingLong(Migration::getCopiedBytes))
        .forEach(
            migration -> running.put(migration.getDisk() + " " + migration.getSource(), migration));
    if (running.isEmpty()) {
      return;
    }
    Table table = new Table("MIGRATING", "FROM", "TO", "PHASE", "COPIED", "REMAINING");
    for (Migration migration : running.values()) {
      table.row(
          migration.getDisk(),
          migration.getSource(),
          migration.getDestination(),
          migration.getPhase(),
          Sizes.format(migration.getCopiedBytes()),
          Sizes.format(migration.getRemainingBytes()));
    }
    table.print(out);
    out.println();
  }

  private void printDisks(PrintWriter out, Order order) {
    Map<String, Disk> earlier = new HashMap<>();
    before.disks().forEach(disk -> earlier.put(key(disk), disk));
    Table table =
        new Table(
            "DISK", "READ/S", "HITS", "WRITE/S", "DIRTY", "CACHED", "SHARE", "DEMAND", "MODE",
            "STATE", "OWNER");
    now.disks().stream()
        .map(disk -> Row.between(earlier.getOrDefault(key(disk), disk), disk))
        .sorted(comparator(order).thenComparing(row -> row.disk.getName()))
        .forEach(
            row ->
                table.row(
                    row.disk.getName(),
                    perSecond(row.readBytes()),
                    row.readBytes() == 0 ? "-" : 100 * row.hitBytes / row.readBytes() + "%",
                    perSecond(row.writtenBytes),
                    Sizes.format(row.disk.getDirtyBytes()),
                    Sizes.format(row.disk.getCachedBytes()),
                    Sizes.format(row.disk.getShareBytes()),
                    Sizes.format(row.disk.getDemandBytes()),
                    row.disk.getMode(),
                    row.disk.getState(),
                    row.disk.getOwner()));
    table.print(out);
  }

  /** A coordinator lists a migrating disk once for each end, each with its own counters. */
  private static String key(Disk disk) {
    return disk.getName() + " " + disk.getEpoch() + " " + disk.getState();
  }

  private static Comparator<Row> comparator(Order order) {
    return switch (order) {
      case IO -> comparingLong(row -> -row.readBytes() - row.writtenBytes);
      case NAME -> comparing(row -> row.disk.getName());
      case DEMAND -> comparingLong(row -> -row.disk.getDemandBytes());
      case DIRTY -> comparingLong(row -> -row.disk.getDirtyBytes());
    };
  }

  private String perSecond(long bytes) {
    return Sizes.format(Math.round(bytes * 1e9 / (now.timeNs() - before.timeNs())));
  }
}
