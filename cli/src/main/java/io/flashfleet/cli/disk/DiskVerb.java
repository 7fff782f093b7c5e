package io.flashfleet.cli.disk;

import io.flashfleet.cli.frame.AgentClientCommand;
import io.flashfleet.cli.frame.ProgressBar;
import io.flashfleet.v1.Disk;
import io.flashfleet.v1.DiskRequest;
import io.flashfleet.v1.DrainProgress;
import java.util.Iterator;
import picocli.CommandLine.Parameters;

/** A command on one disk. */
abstract class DiskVerb extends AgentClientCommand {
  @Parameters(index = "0", paramLabel = "NAME", description = "The disk, and its NBD export name.")
  String name;

  final DiskRequest request() {
    return DiskRequest.newBuilder().setName(name).build();
  }

  final void follow(Iterator<DrainProgress> drain) {
    ProgressBar.followDrain(err(), name, drain);
  }

  /** Says on standard error what is amiss with a disk, though the command has succeeded. */
  void warnOfProblem(Disk disk) {
    if (disk.hasProblem()) {
      err().println("Warning: disk " + name + ": " + disk.getProblem());
    }
  }
}
