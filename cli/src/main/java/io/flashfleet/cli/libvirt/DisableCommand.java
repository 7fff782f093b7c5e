package io.flashfleet.cli.libvirt;

import io.flashfleet.agent.libvirt.DomainDisk;
import io.flashfleet.agent.libvirt.ImageSource;
import io.flashfleet.cli.frame.ProgressBar;
import io.flashfleet.migration.JournalDevice;
import io.flashfleet.storage.ImageFormat;
import io.flashfleet.v1.AdminGrpc;
import io.flashfleet.v1.DetachDiskRequest;
import io.flashfleet.v1.Disk;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import picocli.CommandLine.Command;

@Command(
    name = "disable",
    description = "Drain and detach a domain's disks, and point the domain at their images.")
final class DisableCommand extends RewriteCommand {

  /** A disk, the image that it returns to, and the agent's view if it is still attached. */
  private record Leaving(DomainDisk disk, ImageSource image, Optional<Disk> attached) {}

  @Override
  void rewrite(Rewrite rewrite, AdminGrpc.AdminBlockingStub agent) throws IOException {
    List<Leaving> leaving = new ArrayList<>();
    for (DomainDisk disk : withJournalDevices(rewrite)) {
      Optional<String> name = disk.exportOn(rewrite.socket());
      if (name.isEmpty()) {
        report(disk, "not cached");
        continue;
      }
      // The claim fetches a disk that another host has, and fails if a guest uses it.
      Optional<Disk> attached = ifKnown(name.get(), dryRun ? agent::getDisk : agent::claimDisk);
      ImageSource image =
          attached
              .map(DisableCommand::imageOf)
              .or(() -> rewrite.xml().originalImage(name.get()))
              .orElseThrow(() -> unknownImage(name.get()));
      leaving.add(new Leaving(disk, image, attached));
    }
    List<String> devices =
        leaving.stream().flatMap(one -> one.attached().stream()).map(Disk::getJournalDisk).toList();
    // Detach first: the domain must never point at an image that lacks some of its writes.
    for (Leaving one : leaving) {
      if (!dryRun) {
        one.attached()
            .filter(disk -> !devices.contains(disk.getName()))
            .ifPresent(disk -> detach(agent, disk));
      }
      rewrite.xml().disable(one.disk(), one.image());
      String doubt = one.attached().isPresent() ? "" : " (not attached, so its original image)";
      report(one.disk(), one.image().location() + doubt);
    }
    save(rewrite);
  }

  /** A journal device is detached with its disk, and the guest then needs its file instead. */
  private static List<DomainDisk> withJournalDevices(Rewrite rewrite) {
    List<String> targets = rewrite.disks().stream().map(DomainDisk::target).toList();
    List<String> devices =
        rewrite.disks().stream()
            .flatMap(disk -> disk.exportOn(rewrite.socket()).stream())
            .map(JournalDevice::nameOf)
            .toList();
    return rewrite.domain().disks().stream()
        .filter(
            disk ->
                targets.contains(disk.target())
                    || disk.exportOn(rewrite.socket()).filter(devices::contains).isPresent())
        .toList();
  }

  private void detach(AdminGrpc.AdminBlockingStub agent, Disk disk) {
    try (ProgressBar bar = new ProgressBar(err(), "Draining " + disk.getName())) {
      agent
          .detachDisk(DetachDiskRequest.newBuilder().setName(disk.getName()).build())
          .forEachRemaining(step -> bar.remaining(step.getRemainingBytes()));
    }
  }

  private static ImageSource imageOf(Disk disk) {
    String format = disk.getFormat().name().substring("FORMAT_".length());
    return new ImageSource(disk.getImage(), ImageFormat.valueOf(format));
  }

  private static IOException unknownImage(String name) {
    return new IOException(
        "disk " + name + " is not attached, so its image is unknown. Use `virsh edit`.");
  }
}
