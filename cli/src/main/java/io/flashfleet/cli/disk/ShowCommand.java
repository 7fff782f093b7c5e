package io.flashfleet.cli.disk;

import io.flashfleet.cli.frame.Durations;
import io.flashfleet.cli.frame.Json;
import io.flashfleet.cli.frame.Sizes;
import io.flashfleet.cli.frame.Table;
import io.flashfleet.migration.transport.Words;
import io.flashfleet.v1.AdminGrpc;
import io.flashfleet.v1.Disk;
import java.io.PrintWriter;
import java.util.Locale;
import picocli.CommandLine.Command;
import picocli.CommandLine.Option;

@Command(name = "show", description = "Show the owner, options and counters of a disk.")
final class ShowCommand extends DiskVerb {
  @Option(names = "--json", description = "Print JSON.")
  boolean json;

  @Override
  protected void run(AdminGrpc.AdminBlockingStub agent, PrintWriter out) {
    Disk disk = agent.getDisk(request());
    if (json) {
      Json.print(out, disk);
      return;
    }
    Table table = Table.pairs().row("Name", disk.getName()).row("State", disk.getState());
    if (disk.hasProblem()) {
      table.row("Problem", disk.getProblem());
    }
    table.row("Owner", disk.getOwner() + " (epoch " + disk.getEpoch() + ")");
    table.row("Image", disk.getImage() + " (" + Words.of(disk.getFormat()) + ")");
    if (disk.getHandedBack()) {
      table.row("Image in use", "no: it is drained and closed, and free for other tools");
    }
    table.row("Claim", disk.getClaimInRegistry() ? "in ZooKeeper" : "beside the image");
    table.row("Size", Sizes.format(disk.getSizeBytes()));
    table.row("NBD URI", disk.getNbdUri());
    table.row("Clients", disk.getClients() + (disk.hasVm() ? " (VM " + disk.getVm() + ")" : ""));
    table.row("Mode", disk.getMode());
    table.row("Replicas", replicas(disk));
    table.row("Cleaning", disk.getCleaning());
    table.row("Admit after", disk.hasAdmitAfter() ? disk.getAdmitAfter() : "auto");
    long cutoff = disk.getSequentialCutoffBytes();
    table.row("Sequential cutoff", cutoff == 0 ? "never" : Sizes.format(cutoff));
    addShare(table, disk);
    table.row("Cached", Sizes.format(disk.getCachedBytes()));
    table.row("Dirty", Sizes.format(disk.getDirtyBytes()));
    table.row("Dirty elsewhere", Sizes.format(disk.getRemoteDirtyBytes()));
    table.row("Guest read", Sizes.format(disk.getReadHitBytes() + disk.getReadMissBytes()));
    table.row("Read hits", hitRatio(disk));
    table.row("Guest written", Sizes.format(disk.getWrittenBytes()));
    table.row("Flash written", Sizes.format(disk.getFlashWrittenBytes()));
    table.row("Image read", Sizes.format(disk.getBackendReadBytes()));
    table.row("Image written", Sizes.format(disk.getBackendWrittenBytes()));
    table.row("Checksum errors", disk.getChecksumErrors());
    addJournal(table, disk);
    table.print(out);
  }

  private static String replicas(Disk disk) {
    if (disk.getReplicas() == 0) {
      return "0";
    }
    String agents = String.join(", ", disk.getReplicaAgentsList());
    return "%s of %s%s (protection: %s)"
        .formatted(
            disk.getReplicaAgentsCount(),
            disk.getReplicas(),
            agents.isEmpty() ? "" : ", on " + agents,
            Words.of(disk.getProtection()));
  }

  private static void addJournal(Table table, Disk disk) {
    table.row("Journal", disk.getJournal());
    if (disk.hasJournalNbdUri()) {
      table.row("Journal device", disk.getJournalNbdUri());
    }
    if (disk.getJournal() != Disk.Journal.JOURNAL_OFF) {
      table.row("Journals found", disk.getJournalsFound());
      table.row("Journal written", Sizes.format(disk.getJournalWrittenBytes()));
      table.row("Journal to storage", Sizes.format(disk.getJournalBackendWrittenBytes()));
      table.row("Flash writes saved", Sizes.format(disk.getJournalSavedFlashBytes()));
    }
  }

  private static void addShare(Table table, Disk disk) {
    table.row("Absorb writes", disk.getAbsorbWrites() ? "on" : "off");
    String most = disk.getMaxShareBytes() == 0 ? "none" : Sizes.format(disk.getMaxShareBytes());
    table.row(
        "Demand",
        "%s (reused %s of %s in %s)"
            .formatted(
                Sizes.format(disk.getDemandBytes()),
                Sizes.format(disk.getReuseWorkingSetBytes()),
                Sizes.format(disk.getWorkingSetBytes()),
                Durations.formatSeconds(disk.getDemandWindowSeconds())));
    table.row(
        "Share",
        "%s (minimum %s, maximum %s, weight %s)"
            .formatted(
                Sizes.format(disk.getShareBytes()),
                Sizes.format(disk.getMinShareBytes()),
                most,
                disk.getWeight()));
    table.row("Use", Sizes.format(disk.getUsedBytes()));
  }

  static String hitRatio(Disk disk) {
    long read = disk.getReadHitBytes() + disk.getReadMissBytes();
    return read == 0
        ? "-"
        : String.format(Locale.ROOT, "%.1f%%", 100.0 * disk.getReadHitBytes() / read);
  }
}
