package io.flashfleet.cli.disk;

import io.flashfleet.cli.frame.Addresses;
import io.flashfleet.cli.frame.Sizes;
import io.flashfleet.v1.AdminGrpc;
import io.flashfleet.v1.Disk;
import io.flashfleet.v1.ReopenDiskRequest;
import io.flashfleet.v1.ResizeDiskRequest;
import io.flashfleet.v1.SnapshotDiskRequest;
import java.io.PrintWriter;
import java.nio.file.Path;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.Command;
import picocli.CommandLine.Option;

/** The {@code disk} verbs that change a disk's image, or which image it has. */
final class ImageVerbs {
  private ImageVerbs() {}

  @Command(
      name = "snapshot",
      description =
          "Freeze the image as it is now, and go on in a new overlay with the cache warm.")
  static final class Snapshot extends DiskVerb {

    @Option(
        names = "--overlay",
        required = true,
        paramLabel = "PATH",
        description = "The qcow2 file to create, under an image root of the agent.")
    Path overlay;

    @Override
    protected void run(AdminGrpc.AdminBlockingStub agent, PrintWriter out) {
      String snapshot = agent.getDisk(request()).getImage();
      String path = overlay.toAbsolutePath().toString();
      follow(
          agent.snapshotDisk(
              SnapshotDiskRequest.newBuilder().setName(name).setOverlay(path).build()));
      out.printf(
          "%s now writes to %s. Its snapshot is %s: keep it unchanged.%n", name, path, snapshot);
    }
  }

  @Command(
      name = "resize",
      description = "Grow a disk and its image. The new space reads as zeroes.")
  static final class Resize extends DiskVerb {

    @Option(
        names = "--size",
        required = true,
        paramLabel = "SIZE",
        converter = Sizes.class,
        description = "The new size, such as 40G.")
    long sizeBytes;

    @Override
    protected void run(AdminGrpc.AdminBlockingStub agent, PrintWriter out) {
      Disk disk =
          agent.resizeDisk(
              ResizeDiskRequest.newBuilder().setName(name).setSizeBytes(sizeBytes).build());
      out.printf("%s is now %s.%n", name, Sizes.format(disk.getSizeBytes()));
      if (disk.getClients() > 0) {
        out.println("NBD tells a size only on connecting: a running VM sees it at its next start.");
      }
    }
  }

  @Command(
      name = "reopen",
      description =
          "Go on with a disk whose image was renamed, replaced or written by something else.")
  static final class Reopen extends DiskVerb {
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
        description =
            "Keep the dirty data, on your word that the image has exactly its old content.")
    boolean force;

    @Override
    protected void run(AdminGrpc.AdminBlockingStub agent, PrintWriter out) {
      ReopenDiskRequest.Builder request =
          ReopenDiskRequest.newBuilder()
              .setName(name)
              .setDiscardDirty(discardDirty)
              .setForce(force);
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
}
