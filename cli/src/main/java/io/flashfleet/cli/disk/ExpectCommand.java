package io.flashfleet.cli.disk;

import io.flashfleet.v1.AdminGrpc;
import io.flashfleet.v1.ExpectDiskRequest;
import java.io.PrintWriter;
import picocli.CommandLine.Command;
import picocli.CommandLine.Mixin;

@Command(
    name = "expect",
    description = "Prepare this agent for a live migration, as the libvirt hook does.")
final class ExpectCommand extends DiskVerb {

  @Mixin MigrationFlags flags;

  @Override
  protected void run(AdminGrpc.AdminBlockingStub agent, PrintWriter out) {
    ExpectDiskRequest request =
        ExpectDiskRequest.newBuilder().setName(name).setSettings(flags.settings()).build();
    out.println(agent.expectDisk(request).getNbdUri());
  }
}
