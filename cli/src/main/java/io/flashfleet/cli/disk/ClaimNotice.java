package io.flashfleet.cli.disk;

import io.flashfleet.Internal;
import io.flashfleet.v1.Disk;
import java.io.PrintWriter;

/** Warns, when a disk is attached, if agents of other fleets cannot see the claim on its image. */
@Internal
public final class ClaimNotice {
  private ClaimNotice() {}

  public static void print(PrintWriter err, Disk disk) {
    if (disk.getClaimInRegistry()) {
      err.printf(
          "Note: the agent can keep no claim beside %s, so the claim is in ZooKeeper, where only agents of this fleet see it.%n",
          disk.getImage());
    }
  }
}
