package io.flashfleet.cli.disk;

import io.flashfleet.cli.frame.AgentClientCommand;
import io.flashfleet.cli.frame.Json;
import io.flashfleet.cli.frame.Sizes;
import io.flashfleet.cli.frame.Table;
import io.flashfleet.v1.AdminGrpc;
import io.flashfleet.v1.Disk;
import io.flashfleet.v1.ListDisksRequest;
import io.flashfleet.v1.ListDisksResponse;
import java.io.PrintWriter;
import picocli.CommandLine.Command;
import picocli.CommandLine.Option;

@Command(name = "list", description = "List the disks of the agent.")
final class ListCommand extends AgentClientCommand {
  @Option(names = "--json", description = "Print JSON.")
  boolean json;

  @Override
  protected void run(AdminGrpc.AdminBlockingStub agent, PrintWriter out) {
    ListDisksResponse response = agent.listDisks(ListDisksRequest.getDefaultInstance());
    if (json) {
      Json.print(out, response);
      return;
    }
    Table table =
        new Table("NAME", "STATE", "MODE", "SIZE", "CACHED", "DIRTY", "HITS", "CLIENTS", "IMAGE");
    for (Disk disk : response.getDisksList()) {
      table.row(
          disk.getName(),
          disk.getState(),
          disk.getMode(),
          Sizes.format(disk.getSizeBytes()),
          Sizes.format(disk.getCachedBytes()),
          Sizes.format(disk.getDirtyBytes()),
          ShowCommand.hitRatio(disk),
          disk.getClients(),
          disk.getImage());
    }
    table.print(out);
  }
}
