package io.flashfleet.cli.disk;

import io.flashfleet.cli.frame.Sizes;
import io.flashfleet.v1.AdminGrpc;
import io.flashfleet.v1.Disk;
import io.flashfleet.v1.ResizeDiskRequest;
import java.io.PrintWriter;
import picocli.CommandLine.Command;
import picocli.CommandLine.Option;

@Command(name = "resize", description = "Grow a disk and its image. The new space reads as zeroes.")
final class ResizeCommand extends DiskVerb {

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
