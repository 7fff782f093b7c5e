package io.flashfleet.agent.fleet;

import io.flashfleet.agent.libvirt.Vm;
import io.flashfleet.v1.Disk;
import io.flashfleet.v1.VmReport;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.Set;
import java.util.TreeMap;

/** Groups a host's disks into what moves as one: a running VM, or a disk that no VM uses. */
final class HostReports {
  static final String DISK_PREFIX = "disk:";
  static final String MIGRATING = "is migrating";

  private static final Set<Disk.State> OWNED_STATES =
      Set.of(Disk.State.STATE_OWNED, Disk.State.STATE_OUTGOING, Disk.State.STATE_FAILED);

  private HostReports() {}

  /** Both hosts list a migrating VM, so it is reported only where one of its disks is owned. */
  static List<VmReport> group(List<Disk> disks, List<Vm> vms) {
    Map<String, Disk> loose = new TreeMap<>();
    disks.stream()
        .filter(disk -> OWNED_STATES.contains(disk.getState()))
        .forEach(disk -> loose.put(disk.getName(), disk));
    List<VmReport> reports = new ArrayList<>();
    for (Vm vm : vms) {
      List<Disk> owned = vm.disks().stream().map(loose::remove).filter(Objects::nonNull).toList();
      if (!owned.isEmpty()) {
        VmReport.Builder report = sum(vm.name(), owned).setMemoryBytes(vm.memoryBytes());
        if (owned.size() < vm.disks().size()) {
          report.setHeld(MIGRATING);
        }
        reports.add(report.build());
      }
    }
    // A journal device follows its disk, and is not moved by itself.
    disks.forEach(disk -> loose.remove(disk.getJournalDisk()));
    for (Disk disk : loose.values()) {
      VmReport.Builder report = sum(DISK_PREFIX + disk.getName(), List.of(disk));
      if (disk.getClients() > 0 && !report.hasHeld()) {
        report.setHeld("has a client that libvirt does not manage");
      }
      reports.add(report.build());
    }
    return reports;
  }

  private static VmReport.Builder sum(String name, List<Disk> disks) {
    VmReport.Builder vm = VmReport.newBuilder().setName(name);
    for (Disk disk : disks) {
      vm.addDisks(disk.getName())
          .setDemandBytes(vm.getDemandBytes() + disk.getDemandBytes())
          .setDemandWindows(Math.max(vm.getDemandWindows(), disk.getDemandWindows()))
          .setShareBytes(vm.getShareBytes() + disk.getShareBytes())
          .setCachedBytes(vm.getCachedBytes() + disk.getCachedBytes())
          .setDirtyBytes(vm.getDirtyBytes() + disk.getDirtyBytes())
          .setReadHitBytes(vm.getReadHitBytes() + disk.getReadHitBytes())
          .setReadMissBytes(vm.getReadMissBytes() + disk.getReadMissBytes());
      if (disk.getState() != Disk.State.STATE_OWNED) {
        vm.setHeld(disk.getState() == Disk.State.STATE_FAILED ? "has a failed disk" : MIGRATING);
      }
    }
    return vm;
  }
}
