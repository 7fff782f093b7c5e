package io.flashfleet.cli.libvirt;

import io.flashfleet.agent.libvirt.DomainDisk;
import io.flashfleet.agent.libvirt.ImageSource;
import io.flashfleet.cli.frame.ProgressBar;
import io.flashfleet.migration.JournalDevice;
import io.flashfleet.storage.ImageFormat;
import io.flashfleet.v1.AdminGrpc;
import io.flashfleet.v1.DetachDiskRequest;
import io.flashfleet.v1.Disk;
import io.flashfleet.v1.DiskRequest;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import picocli.CommandLine.Command;

@Command(
    name = "disable",
    description = "Drain and detach a domain's disks, and point the domain at their images.")
final class DisableCommand extends RewriteCommand {

  /** A disk as the domain and as the agent see it. */
  private record CachedDisk(DomainDisk disk, Disk attached) {}

  @Override
  void rewrite(Rewrite rewrite, AdminGrpc.AdminBlockingStub agent) throws IOException {
    List<CachedDisk> cached = new ArrayList<>();
    for (DomainDisk disk : withJournalDevices(rewrite)) {
      Optional<String> name = disk.exportOn(rewrite.socket());
      if (name.isEmpty()) {
        report(disk, "not cached");
        continue;
      }
      // Claiming moves the disk here if another host owns it, and fails if a guest uses it.
      Optional<Disk> attached = ifKnown(name.get(), dryRun ? agent::getDisk : agent::claimDisk);
      if (attached.isEmpty() && ifKnown(name.get(), agent::getDisk).isPresent()) {
        // The agent knows the disk but cannot find its image, and its own error gives the remedy.
        attached =
            Optional.of(agent.claimDisk(DiskRequest.newBuilder().setName(name.get()).build()));
      }
      cached.add(
          new CachedDisk(disk, attached.orElseThrow(() -> unknownImage(rewrite, name.get()))));
    }
    List<String> devices = cached.stream().map(one -> one.attached().getJournalDisk()).toList();
    // Detach first: the domain must never point at an image that lacks some of its writes.
    for (CachedDisk one : cached) {
      String name = one.attached().getName();
      if (!dryRun && !devices.contains(name)) {
        DetachDiskRequest request = DetachDiskRequest.newBuilder().setName(name).build();
        ProgressBar.followDrain(err(), name, agent.detachDisk(request));
      }
      ImageSource image = imageOf(one.attached());
      rewrite.xml().disable(one.disk(), image);
      report(one.disk(), image.location());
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

  private static ImageSource imageOf(Disk disk) {
    String format = disk.getFormat().name().substring("FORMAT_".length());
    return new ImageSource(disk.getImage(), ImageFormat.valueOf(format));
  }

  /** Does not fall back on the original image, which may be a snapshot or lack dirty data. */
  private static IOException unknownImage(Rewrite rewrite, String name) {
    String original =
        rewrite.xml().originalImage(name).map(ImageSource::location).orElse("its image");
    return new IOException(
        ("this agent cannot find disk %1$s, so its present image is unknown. Run this on the host"
                + " that has it. If it was detached, first run `flashfleet disk attach %1$s` with"
                + " %2$s or, after a snapshot, the newest overlay.")
            .formatted(name, original));
  }
}
