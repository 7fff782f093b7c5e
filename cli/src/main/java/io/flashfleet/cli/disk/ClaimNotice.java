package io.flashfleet.cli.disk;

import io.flashfleet.v1.Disk;
import java.io.PrintWriter;

/** Says, as a disk is attached, that its image has less protection than a file usually has. */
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
