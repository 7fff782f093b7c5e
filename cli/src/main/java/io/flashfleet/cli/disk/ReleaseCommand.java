package io.flashfleet.cli.disk;

import io.flashfleet.v1.AdminGrpc;
import java.io.PrintWriter;
import picocli.CommandLine.Command;

@Command(
    name = "release",
    description =
        "Say that the VM has left: the owner hands over or drains, a destination cancels.")
final class ReleaseCommand extends DiskVerb {
  @Override
  protected void run(AdminGrpc.AdminBlockingStub agent, PrintWriter out) {
    agent.releaseDisk(request());
    out.println("Released " + name + ".");
  }
}
