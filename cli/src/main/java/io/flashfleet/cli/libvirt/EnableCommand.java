package io.flashfleet.cli.libvirt;

import io.flashfleet.agent.libvirt.DomainDisk;
import io.flashfleet.agent.libvirt.ImageSource;
import io.flashfleet.cli.disk.ClaimNotice;
import io.flashfleet.cli.disk.DiskFlags;
import io.flashfleet.cli.frame.Failures;
import io.flashfleet.migration.JournalDevice;
import io.flashfleet.migration.transport.Words;
import io.flashfleet.v1.AdminGrpc;
import io.flashfleet.v1.AttachDiskRequest;
import io.flashfleet.v1.DetachDiskRequest;
import io.flashfleet.v1.Disk;
import io.flashfleet.v1.DiskRequest;
import io.flashfleet.v1.DiskSettings;
import io.flashfleet.v1.SetDiskOptionsRequest;
import io.grpc.StatusRuntimeException;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.Optional;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.Command;
import picocli.CommandLine.Mixin;
import picocli.CommandLine.Option;

@Command(
    name = "enable",
    description = "Attach a domain's disks to the agent, and point the domain at them.")
final class EnableCommand extends RewriteCommand {
  @Option(
      names = "--prefix",
      paramLabel = "TEXT",
      description = "Name the disks TEXT-vda and so on. Default: the domain's name.")
  @Nullable String prefix;

  @Mixin DiskFlags flags;

  @Override
  void rewrite(Rewrite rewrite, AdminGrpc.AdminBlockingStub agent) throws IOException {
    List<DomainDisk> disks = plainDisks(rewrite);
    Map<DomainDisk, DomainDisk> spillFiles = spillFiles(disks);
    disks.removeAll(spillFiles.values());
    for (DomainDisk disk : disks) {
      if (!dryRun || Files.exists(Path.of(disk.image().orElseThrow().location()))) {
        disk.requireBackingAsInImage();
      }
    }
    List<String> names = new ArrayList<>();
    List<String> attached = new ArrayList<>();
    List<Runnable> reports = new ArrayList<>();
    try {
      for (DomainDisk disk : disks) {
        String name = nameOf(rewrite, disk);
        ImageSource image = disk.image().orElseThrow();
        if (!dryRun && isAttached(agent, name, image)) {
          resume(agent, name);
        } else if (!dryRun) {
          attach(agent, name, image);
          attached.add(name);
        }
        names.add(name);
        rewrite.xml().enable(disk, name);
        reports.add(() -> report(disk, image.location() + " as disk " + name));
        if (spillFiles.containsKey(disk)) {
          rewrite.xml().enable(spillFiles.get(disk), JournalDevice.nameOf(name));
        }
      }
      addJournalDevices(rewrite, agent, reports);
      save(rewrite);
    } catch (IOException | RuntimeException e) {
      // An attached image is locked, which would keep the unchanged domain from starting.
      attached.forEach(name -> detach(agent, name));
      throw e;
    }
    if (!dryRun) {
      // The VM is shut off, so the agent closes and unlocks its images until it starts.
      names.forEach(name -> agent.releaseDisk(DiskRequest.newBuilder().setName(name).build()));
    }
    reports.forEach(Runnable::run);
  }

  /** Maps a disk to its journal file, which `disable` has left in the domain as a plain disk. */
  private Map<DomainDisk, DomainDisk> spillFiles(List<DomainDisk> disks) {
    Map<DomainDisk, DomainDisk> pairs = new HashMap<>();
    DiskSettings settings = flags.settings();
    for (DomainDisk disk : disks) {
      String file =
          settings.hasJournalFile()
              ? settings.getJournalFile()
              : JournalDevice.fileBeside(disk.image().orElseThrow().location());
      for (DomainDisk other : disks) {
        if (wantsJournalDevices() && other.image().orElseThrow().location().equals(file)) {
          pairs.put(disk, other);
        }
      }
    }
    return pairs;
  }

  /** Adds each missing journal device to the domain, also one that `disk set` turned on later. */
  private void addJournalDevices(
      Rewrite rewrite, AdminGrpc.AdminBlockingStub agent, List<Runnable> reports) {
    List<String> present =
        rewrite.domain().disks().stream()
            .flatMap(disk -> disk.exportOn(rewrite.socket()).stream())
            .toList();
    for (DomainDisk disk : rewrite.disks()) {
      String name = disk.exportOn(rewrite.socket()).orElse("");
      if (!name.isEmpty() && !present.contains(JournalDevice.nameOf(name))) {
        boolean isDevice = present.stream().map(JournalDevice::nameOf).anyMatch(name::equals);
        if (!isDevice && hasJournalDevice(agent, name)) {
          DomainDisk device = rewrite.xml().addJournalDevice(disk, name);
          reports.add(() -> report(device, "added, as the journal device of " + disk.target()));
        }
      }
    }
  }

  /** A dry run must work with no agent, so it goes by the flags. */
  private boolean hasJournalDevice(AdminGrpc.AdminBlockingStub agent, String name) {
    return dryRun
        ? wantsJournalDevices()
        : ifKnown(name, agent::getDisk).filter(Disk::hasJournalDisk).isPresent();
  }

  private boolean wantsJournalDevices() {
    return flags.settings().getJournal() == Disk.Journal.JOURNAL_DEVICE;
  }

  /** Returns the disks to rewrite, and explains the others. */
  private List<DomainDisk> plainDisks(Rewrite rewrite) throws IOException {
    List<DomainDisk> plain = new ArrayList<>();
    boolean anyCached = false;
    for (DomainDisk disk : rewrite.disks()) {
      Optional<String> name = disk.exportOn(rewrite.socket());
      Optional<String> obstacle = disk.obstacle();
      if (name.isPresent()) {
        anyCached = true;
        report(disk, "already disk " + name.get() + "; `disk set` changes its options");
      } else if (obstacle.isEmpty()) {
        plain.add(disk);
      } else if (targets.isEmpty()) {
        report(disk, "left alone, since " + obstacle.get());
      } else {
        throw new IOException(
            "%s cannot be cached, since %s. Leave it out."
                .formatted(disk.target(), obstacle.get()));
      }
    }
    if (plain.isEmpty() && !anyCached) {
      throw new IOException("domain " + rewrite.domain().name() + " has no disk to cache");
    }
    return plain;
  }

  private String nameOf(Rewrite rewrite, DomainDisk disk) {
    String plainName = rewrite.domain().name().replaceAll("[^A-Za-z0-9._-]+", "-");
    String start = Objects.requireNonNullElse(prefix, plainName.replaceFirst("^[._-]+", ""));
    return (start.isEmpty() ? "vm" : start) + "-" + disk.target();
  }

  /** Whether the agent has the disk, as after an interrupted run or if a VM's name is reused. */
  private static boolean isAttached(
      AdminGrpc.AdminBlockingStub agent, String name, ImageSource image) throws IOException {
    Optional<Disk> known = ifKnown(name, agent::getDisk);
    if (known.isEmpty() || known.get().getState() == Disk.State.STATE_MOVED) {
      return false;
    }
    Path path = Path.of(image.location());
    String location = Files.exists(path) ? path.toRealPath().toString() : image.location();
    if (!List.of(location, image.location()).contains(known.get().getImage())
        || known.get().getFormat() != formatOf(image)) {
      throw new IOException(
          "disk %s already stands for another image, %s. If that was renamed, run `flashfleet disk reopen %1$s --image PATH`. If its VM is gone, run `flashfleet disk detach %1$s`. Otherwise choose other names with --prefix."
              .formatted(name, known.get().getImage()));
    }
    return true;
  }

  private void attach(AdminGrpc.AdminBlockingStub agent, String name, ImageSource image) {
    ClaimNotice.print(
        err(),
        agent.attachDisk(
            AttachDiskRequest.newBuilder()
                .setName(name)
                .setImage(image.location())
                .setFormat(formatOf(image))
                .setSettings(flags.settings())
                .build()));
  }

  /** Claims an attached disk, so that a changed image is reported now and not as the VM starts. */
  private void resume(AdminGrpc.AdminBlockingStub agent, String name) {
    agent.claimDisk(DiskRequest.newBuilder().setName(name).build());
    Disk disk =
        agent.setDiskOptions(
            SetDiskOptionsRequest.newBuilder().setName(name).setSettings(flags.settings()).build());
    err()
        .printf(
            "Note: disk %s was attached before, and is in %s mode.%n",
            name, Words.of(disk.getMode()));
  }

  private void detach(AdminGrpc.AdminBlockingStub agent, String name) {
    try {
      agent
          .detachDisk(DetachDiskRequest.newBuilder().setName(name).build())
          .forEachRemaining(_ -> {});
    } catch (StatusRuntimeException e) {
      err().printf("flashfleet: %s stays attached: %s%n", name, Failures.describe(e));
    }
  }

  private static Disk.Format formatOf(ImageSource image) {
    return Disk.Format.valueOf("FORMAT_" + image.format().name());
  }
}
