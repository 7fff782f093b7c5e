package io.flashfleet.cli.disk;

import io.flashfleet.cli.frame.Addresses;
import io.flashfleet.cli.frame.AgentClientCommand;
import io.flashfleet.cli.frame.Json;
import io.flashfleet.cli.frame.Sizes;
import io.flashfleet.cli.frame.Table;
import io.flashfleet.v1.AdminGrpc;
import io.flashfleet.v1.AttachDiskRequest;
import io.flashfleet.v1.DetachDiskRequest;
import io.flashfleet.v1.Disk;
import io.flashfleet.v1.DiskSettings;
import io.flashfleet.v1.ListDisksRequest;
import io.flashfleet.v1.ListDisksResponse;
import io.flashfleet.v1.SetDiskOptionsRequest;
import java.io.PrintWriter;
import picocli.CommandLine.Command;
import picocli.CommandLine.Mixin;
import picocli.CommandLine.Option;

/** {@code flashfleet disk}, and the verbs that take a disk from attaching to detaching. */
@Command(
    name = "disk",
    description = "Attach, inspect, drain, move and detach disks.",
    synopsisSubcommandLabel = "VERB",
    subcommands = {
      DiskCommand.Attach.class,
      DiskCommand.SetOptions.class,
      DiskCommand.ListDisks.class,
      ShowCommand.class,
      DiskCommand.Drain.class,
      ImageVerbs.Snapshot.class,
      ImageVerbs.Resize.class,
      ImageVerbs.Reopen.class,
      DiskCommand.Detach.class,
      OwnershipVerbs.Move.class,
      OwnershipVerbs.Expect.class,
      OwnershipVerbs.Release.class,
      OwnershipVerbs.Takeover.class
    })
public final class DiskCommand {

  @Command(
      name = "attach",
      description = "Serve an image through the cache, and print its NBD URI.")
  static final class Attach extends DiskVerb {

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

  @Command(name = "set", description = "Change options, even while the guest runs.")
  static final class SetOptions extends DiskVerb {

    @Mixin DiskFlags flags;

    @Override
    protected void run(AdminGrpc.AdminBlockingStub agent, PrintWriter out) {
      if (flags.settings().equals(DiskSettings.getDefaultInstance())) {
        throw misuse("give an option to change, such as --mode");
      }
      Disk disk =
          agent.setDiskOptions(
              SetDiskOptionsRequest.newBuilder()
                  .setName(name)
                  .setSettings(flags.settings())
                  .build());
      out.println("Changed " + name + ".");
      warnOfProblem(disk);
    }
  }

  @Command(name = "list", description = "List the disks of the agent.")
  static final class ListDisks extends AgentClientCommand {
    @Option(names = "--json", description = "Print JSON.")
    boolean json;

    @Override
    protected void run(AdminGrpc.AdminBlockingStub agent, PrintWriter out) {
      ListDisksResponse response = agent.listDisks(ListDisksRequest.getDefaultInstance());
      if (json) {
        Json.print(out, response);
        return;
      }
      Table table =
          new Table("NAME", "STATE", "MODE", "SIZE", "CACHED", "DIRTY", "HITS", "CLIENTS", "IMAGE");
      for (Disk disk : response.getDisksList()) {
        table.row(
            disk.getName(),
            disk.getState(),
            disk.getMode(),
            Sizes.format(disk.getSizeBytes()),
            Sizes.format(disk.getCachedBytes()),
            Sizes.format(disk.getDirtyBytes()),
            ShowCommand.hitRatio(disk),
            disk.getClients(),
            disk.getImage());
      }
      table.print(out);
    }
  }

  @Command(name = "drain", description = "Wait until the image holds everything written so far.")
  static final class Drain extends DiskVerb {
    @Override
    protected void run(AdminGrpc.AdminBlockingStub agent, PrintWriter out) {
      follow(agent.drainDisk(request()));
      out.println("Drained " + name + ".");
    }
  }

  @Command(name = "detach", description = "Drain a disk, stop serving it and free its flash.")
  static final class Detach extends DiskVerb {

    @Option(
        names = "--discard-dirty",
        description = "Do not drain. Writes that the image lacks are lost for good.")
    boolean discardDirty;

    @Override
    protected void run(AdminGrpc.AdminBlockingStub agent, PrintWriter out) {
      follow(
          agent.detachDisk(
              DetachDiskRequest.newBuilder().setName(name).setDiscardDirty(discardDirty).build()));
      out.println("Detached " + name + ".");
    }
  }
}
