package io.flashfleet.cli.disk;

import io.flashfleet.v1.AdminGrpc;
import java.io.PrintWriter;
import picocli.CommandLine.Command;

@Command(name = "drain", description = "Wait until the image holds everything written so far.")
final class DrainCommand extends DiskVerb {
  @Override
  protected void run(AdminGrpc.AdminBlockingStub agent, PrintWriter out) {
    follow(agent.drainDisk(request()));
    out.println("Drained " + name + ".");
  }
}
