package io.flashfleet.cli.fleet;

import io.flashfleet.v1.FleetGrpc;
import io.flashfleet.v1.SetPinRequest;
import java.io.PrintWriter;
import picocli.CommandLine.Command;
import picocli.CommandLine.Parameters;

/** {@code flashfleet vm}. */
@Command(
    name = "vm",
    description = "Keep a VM where it is.",
    synopsisSubcommandLabel = "VERB",
    subcommands = {VmCommand.Pin.class, VmCommand.Unpin.class})
public final class VmCommand {

  abstract static class Verb extends FleetClientCommand {
    @Parameters(paramLabel = "VM", description = "As `fleet status --vms` names it.")
    String vm;

    @Override
    void run(FleetGrpc.FleetBlockingStub fleet, PrintWriter out) {
      boolean pinned = this instanceof Pin;
      fleet.setPin(SetPinRequest.newBuilder().setVm(vm).setPinned(pinned).build());
      out.println((pinned ? "Pinned " : "Unpinned ") + vm);
    }
  }

  @Command(name = "pin", description = "Never move this VM, not even to evacuate its host.")
  static final class Pin extends Verb {}

  @Command(name = "unpin", description = "Let this VM be moved again.")
  static final class Unpin extends Verb {}
}
