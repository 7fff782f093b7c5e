package io.flashfleet.cli.disk;

import io.flashfleet.cli.frame.Rates;
import io.flashfleet.v1.AdminGrpc;
import io.flashfleet.v1.Disk;
import io.flashfleet.v1.ExpectDiskRequest;
import io.flashfleet.v1.ListDisksRequest;
import io.flashfleet.v1.Migration;
import io.flashfleet.v1.MigrationSettings;
import io.flashfleet.v1.MoveDiskRequest;
import io.flashfleet.v1.TakeOverDiskRequest;
import java.io.PrintWriter;
import picocli.CommandLine.Command;
import picocli.CommandLine.Mixin;
import picocli.CommandLine.Option;

/** The {@code disk} verbs that take a disk from one agent to another. */
final class OwnershipVerbs {
  private OwnershipVerbs() {}

  @Command(
      name = "move",
      description = "Hand a disk that has no client, and its cache, to another agent.")
  static final class Move extends DiskVerb {

    @Option(
        names = "--to",
        required = true,
        paramLabel = "AGENT_NAME",
        description = "The new owner.")
    String destination;

    @Mixin MigrationFlags flags;

    @Override
    protected void run(AdminGrpc.AdminBlockingStub agent, PrintWriter out) {
      agent.moveDisk(
          MoveDiskRequest.newBuilder()
              .setName(name)
              .setTo(destination)
              .setSettings(flags.settings())
              .build());
      out.printf(
          "%s now owns %s. Run 'migration watch' there to see the cache follow.%n",
          destination, name);
    }
  }

  @Command(
      name = "expect",
      description = "Prepare this agent for a live migration, as the libvirt hook does.")
  static final class Expect extends DiskVerb {

    @Mixin MigrationFlags flags;

    @Override
    protected void run(AdminGrpc.AdminBlockingStub agent, PrintWriter out) {
      ExpectDiskRequest request =
          ExpectDiskRequest.newBuilder().setName(name).setSettings(flags.settings()).build();
      out.println(agent.expectDisk(request).getNbdUri());
    }
  }

  @Command(
      name = "release",
      description =
          "Say that the VM has left: the owner hands over or drains, a destination cancels.")
  static final class Release extends DiskVerb {
    @Override
    protected void run(AdminGrpc.AdminBlockingStub agent, PrintWriter out) {
      agent.releaseDisk(request());
      out.println("Released " + name + ".");
      for (Disk disk : agent.listDisks(ListDisksRequest.getDefaultInstance()).getDisksList()) {
        if (disk.getName().equals(name)
            && disk.getState() == Disk.State.STATE_OWNED
            && !disk.getHandedBack()) {
          err()
              .printf(
                  "Its image is not free yet. `flashfleet disk drain %s` waits for that.%n", name);
        }
      }
    }
  }

  @Command(
      name = "takeover",
      description = "Serve here a disk whose owner is lost, with its dirty data from a replica.")
  static final class Takeover extends DiskVerb {

    @Option(
        names = "--fenced",
        description = "Your word that the owner's host is off, though the image is still locked.")
    boolean fenced;

    @Option(
        names = "--discard-dirty",
        description =
            "Go on if no replica is current. Writes that the image lacks are lost for good.")
    boolean discardDirty;

    @Option(
        names = "--force",
        description =
            "Your word that the image has the content its owner left, though it seems changed.")
    boolean force;

    @Override
    protected void run(AdminGrpc.AdminBlockingStub agent, PrintWriter out) {
      follow(
          agent.takeOverDisk(
              TakeOverDiskRequest.newBuilder()
                  .setName(name)
                  .setFenced(fenced)
                  .setForce(force)
                  .setDiscardDirty(discardDirty)
                  .build()));
      Disk disk = agent.getDisk(request());
      out.printf("Agent %s owns %s, at %s%n", disk.getOwner(), name, disk.getNbdUri());
      warnOfProblem(disk);
    }
  }

  /** A mixin for how one disk's cache follows it. The destination's settings fill in the rest. */
  static final class MigrationFlags {
    private final MigrationSettings.Builder settings = MigrationSettings.newBuilder();

    @Option(
        names = "--strategy",
        paramLabel = "STRATEGY",
        description = "What follows the disk: drain (nothing), on-demand, dirty or working-set.")
    void strategy(Migration.Strategy strategy) {
      settings.setStrategy(strategy);
    }

    @Option(
        names = "--rate",
        paramLabel = "RATE",
        converter = Rates.class,
        description = "The limit on the transfer, such as 100MB/s. 0 is none.")
    void rate(long bytesPerSecond) {
      settings.setRateBytesPerSecond(bytesPerSecond);
    }

    MigrationSettings settings() {
      return settings.build();
    }
  }
}
