package io.flashfleet.cli.disk;

import io.flashfleet.v1.AdminGrpc;
import io.flashfleet.v1.MoveDiskRequest;
import java.io.PrintWriter;
import picocli.CommandLine.Command;
import picocli.CommandLine.Mixin;
import picocli.CommandLine.Option;

@Command(
    name = "move",
    description = "Hand a disk that has no client, and its cache, to another agent.")
final class MoveCommand extends DiskVerb {

  @Option(
      names = "--to",
      required = true,
      paramLabel = "AGENT_NAME",
      description = "The new owner.")
  String destination;

  @Mixin MigrationFlags flags;

  @Override
  protected void run(AdminGrpc.AdminBlockingStub agent, PrintWriter out) {
    agent.moveDisk(
        MoveDiskRequest.newBuilder()
            .setName(name)
            .setTo(destination)
            .setSettings(flags.settings())
            .build());
    out.printf(
        "%s now owns %s. Run 'migration watch' there to see the cache follow.%n",
        destination, name);
  }
}
