package io.flashfleet.cli.disk;

import io.flashfleet.v1.AdminGrpc;
import io.flashfleet.v1.SnapshotDiskRequest;
import java.io.PrintWriter;
import java.nio.file.Path;
import picocli.CommandLine.Command;
import picocli.CommandLine.Option;

@Command(
    name = "snapshot",
    description = "Freeze the image as it is now, and go on in a new overlay with the cache warm.")
final class SnapshotCommand extends DiskVerb {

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
