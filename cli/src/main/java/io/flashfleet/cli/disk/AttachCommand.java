package io.flashfleet.cli.disk;

import io.flashfleet.cli.frame.Addresses;
import io.flashfleet.v1.AdminGrpc;
import io.flashfleet.v1.AttachDiskRequest;
import io.flashfleet.v1.Disk;
import java.io.PrintWriter;
import picocli.CommandLine.Command;
import picocli.CommandLine.Mixin;
import picocli.CommandLine.Option;

@Command(name = "attach", description = "Serve an image through the cache, and print its NBD URI.")
final class AttachCommand extends DiskVerb {

  @Option(
      names = "--image",
      required = true,
      paramLabel = "PATH|NBD_URI",
      description = "A file or block device under an image root of the agent, or an NBD export.")
  String image;

  @Option(
      names = "--format",
      required = true,
      paramLabel = "raw|qcow2",
      description = "The format of the image. It is never probed, since a guest can forge it.")
  Disk.Format format;

  @Option(
      names = "--discard-dirty",
      description = "Take the disk from an owner that is gone for good, losing its dirty data.")
  boolean discardDirty;

  @Mixin DiskFlags flags;

  @Override
  protected void run(AdminGrpc.AdminBlockingStub agent, PrintWriter out) {
    AttachDiskRequest request =
        AttachDiskRequest.newBuilder()
            .setName(name)
            .setImage(Addresses.location(image))
            .setFormat(format)
            .setSettings(flags.settings())
            .setDiscardDirty(discardDirty)
            .build();
    Disk disk = agent.attachDisk(request);
    out.println(disk.getNbdUri());
    warnOfProblem(disk);
    ClaimNotice.print(err(), disk);
  }
}
