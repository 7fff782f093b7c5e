package io.flashfleet.cli.disk;

import io.flashfleet.v1.AdminGrpc;
import io.flashfleet.v1.Disk;
import io.flashfleet.v1.TakeOverDiskRequest;
import java.io.PrintWriter;
import picocli.CommandLine.Command;
import picocli.CommandLine.Option;

@Command(
    name = "takeover",
    description = "Serve here a disk whose owner is lost, with its dirty data from a replica.")
final class TakeoverCommand extends DiskVerb {

  @Option(
      names = "--fenced",
      description = "Your word that the owner's host is off, though the image is still locked.")
  boolean fenced;

  @Option(
      names = "--discard-dirty",
      description =
          "Go on if no replica is current. Writes that the image lacks are lost for good.")
  boolean discardDirty;

  @Option(
      names = "--force",
      description =
          "Your word that the image has the content its owner left, though it seems changed.")
  boolean force;

  @Override
  protected void run(AdminGrpc.AdminBlockingStub agent, PrintWriter out) {
    follow(
        agent.takeOverDisk(
            TakeOverDiskRequest.newBuilder()
                .setName(name)
                .setFenced(fenced)
                .setForce(force)
                .setDiscardDirty(discardDirty)
                .build()));
    Disk disk = agent.getDisk(request());
    out.printf("Agent %s owns %s, at %s%n", disk.getOwner(), name, disk.getNbdUri());
    warnOfProblem(disk);
  }
}
