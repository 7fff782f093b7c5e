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

  /** Shows a drain until it ends. */
  final void follow(Iterator<DrainProgress> drain) {
    try (ProgressBar bar = new ProgressBar(err(), "Draining " + name)) {
      drain.forEachRemaining(progress -> bar.remaining(progress.getRemainingBytes()));
    }
  }

  /** Says on standard error what is amiss with a disk, though the command has succeeded. */
  void warnOfProblem(Disk disk) {
    if (disk.hasProblem()) {
      spec.commandLine().getErr().println("Warning: disk " + name + ": " + disk.getProblem());
    }
  }
}
