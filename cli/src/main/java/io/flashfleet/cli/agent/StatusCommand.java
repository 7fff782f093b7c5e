package io.flashfleet.cli.agent;

import io.flashfleet.cli.frame.AgentClientCommand;
import io.flashfleet.cli.frame.Durations;
import io.flashfleet.cli.frame.Json;
import io.flashfleet.cli.frame.Sizes;
import io.flashfleet.cli.frame.Table;
import io.flashfleet.v1.AdminGrpc;
import io.flashfleet.v1.AgentStatus;
import io.flashfleet.v1.GetStatusRequest;
import java.io.PrintWriter;
import java.time.Duration;
import picocli.CommandLine.Command;
import picocli.CommandLine.Option;

/** Describes one agent. */
@Command(name = "status", description = "Show an agent, its flash, and whatever needs an operator.")
public final class StatusCommand extends AgentClientCommand {
  @Option(names = "--json", description = "Print JSON.")
  boolean json;

  @Override
  protected void run(AdminGrpc.AdminBlockingStub agent, PrintWriter out) {
    AgentStatus status = agent.getStatus(GetStatusRequest.getDefaultInstance());
    if (json) {
      Json.print(out, status);
      return;
    }
    Table table =
        Table.pairs()
            .row("Agent", status.getName())
            .row("Version", status.getVersion())
            .row("Up for", Durations.format(Duration.ofSeconds(status.getUptimeSeconds())))
            .row("NBD socket", status.getNbdSocket())
            .row("Address", status.getAddress().isEmpty() ? "-" : status.getAddress())
            .row("ZooKeeper", status.getZookeeperConnected() ? "connected" : "not connected")
            .row("Flash", status.getFlash())
            .row("Capacity", Sizes.format(status.getCapacityBytes()))
            .row("Used", Sizes.format(status.getUsedBytes()))
            .row("Dirty", Sizes.format(status.getDirtyBytes()))
            .row("Disks", status.getDisks());
    status.getProblemsList().forEach(problem -> table.row("Problem", problem));
    table.print(out);
  }
}
