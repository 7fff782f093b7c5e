package io.flashfleet.cli.disk;

import io.flashfleet.v1.AdminGrpc;
import io.flashfleet.v1.Disk;
import io.flashfleet.v1.DiskSettings;
import io.flashfleet.v1.SetDiskOptionsRequest;
import java.io.PrintWriter;
import picocli.CommandLine.Command;
import picocli.CommandLine.Mixin;
import picocli.CommandLine.ParameterException;

@Command(name = "set", description = "Change options, even while the guest runs.")
final class SetCommand extends DiskVerb {

  @Mixin DiskFlags flags;

  @Override
  protected void run(AdminGrpc.AdminBlockingStub agent, PrintWriter out) {
    if (flags.settings().equals(DiskSettings.getDefaultInstance())) {
      throw new ParameterException(spec.commandLine(), "give an option to change, such as --mode");
    }
    Disk disk =
        agent.setDiskOptions(
            SetDiskOptionsRequest.newBuilder().setName(name).setSettings(flags.settings()).build());
    out.println("Changed " + name + ".");
    warnOfProblem(disk);
  }
}
