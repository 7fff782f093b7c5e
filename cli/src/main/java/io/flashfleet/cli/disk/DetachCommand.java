package io.flashfleet.cli.disk;

import io.flashfleet.v1.AdminGrpc;
import io.flashfleet.v1.DetachDiskRequest;
import java.io.PrintWriter;
import picocli.CommandLine.Command;
import picocli.CommandLine.Option;

@Command(name = "detach", description = "Drain a disk, stop serving it and free its flash.")
final class DetachCommand extends DiskVerb {

  @Option(
      names = "--discard-dirty",
      description = "Do not drain. Writes that the image lacks are lost for good.")
  boolean discardDirty;

  @Override
  protected void run(AdminGrpc.AdminBlockingStub agent, PrintWriter out) {
    follow(
        agent.detachDisk(
            DetachDiskRequest.newBuilder().setName(name).setDiscardDirty(discardDirty).build()));
    out.println("Detached " + name + ".");
  }
}
