package io.flashfleet.coordinator.view;

import io.flashfleet.v1.HostReport;
import io.flashfleet.v1.VmReport;
import java.time.Instant;
import java.util.Optional;

/** A host's last report, when it came, and for how many windows the host has been overloaded. */
public record HostView(HostReport report, Instant heardAt, long overloadedWindows) {
  public String name() {
    return report.getName();
  }

  public long demandBytes() {
    return report.getVmsList().stream().mapToLong(VmReport::getDemandBytes).sum();
  }

  public double load() {
    return (double) demandBytes() / report.getCapacityBytes();
  }

  public Optional<VmReport> vm(String name) {
    return report.getVmsList().stream().filter(vm -> vm.getName().equals(name)).findFirst();
  }
}
