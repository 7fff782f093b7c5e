package io.flashfleet.cli.disk;

import io.flashfleet.cli.frame.Addresses;
import io.flashfleet.cli.frame.Sizes;
import io.flashfleet.v1.AdminGrpc;
import io.flashfleet.v1.Disk;
import io.flashfleet.v1.ReopenDiskRequest;
import java.io.PrintWriter;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.Command;
import picocli.CommandLine.Option;

@Command(
    name = "reopen",
    description =
        "Go on with a disk whose image was renamed, replaced or written by something else.")
final class ReopenCommand extends DiskVerb {
  @Option(
      names = "--image",
      paramLabel = "PATH|NBD_URI",
      description = "Where the image is now. The dirty data is kept, if that is the same image.")
  @Nullable String image;

  @Option(
      names = "--discard-dirty",
      description = "Keep the image as it is now. Writes that it lacks are lost for good.")
  boolean discardDirty;

  @Option(
      names = "--force",
      description = "Keep the dirty data, on your word that the image has exactly its old content.")
  boolean force;

  @Override
  protected void run(AdminGrpc.AdminBlockingStub agent, PrintWriter out) {
    ReopenDiskRequest.Builder request =
        ReopenDiskRequest.newBuilder().setName(name).setDiscardDirty(discardDirty).setForce(force);
    if (image != null) {
      request.setImage(Addresses.location(image));
    }
    Disk disk = agent.reopenDisk(request.build());
    out.printf(
        "Disk %s is on %s, with %s dirty.%n",
        name, disk.getImage(), Sizes.format(disk.getDirtyBytes()));
    warnOfProblem(disk);
  }
}
