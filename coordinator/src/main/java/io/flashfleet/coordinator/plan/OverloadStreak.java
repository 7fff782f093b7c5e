package io.flashfleet.coordinator.plan;

import io.flashfleet.v1.HostReport;
import io.flashfleet.v1.VmReport;
import java.util.HashMap;
import java.util.Map;
import java.util.stream.Collectors;

/**
 * Counts the windows for which a host has been overloaded without a break. Each VM counts its own
 * windows and brings the count along when it moves, so only growth seen here matters.
 */
public final class OverloadStreak {
  private final Map<String, Long> windowsBeforeStreak = new HashMap<>();
  private long length;

  /** Takes the host's latest figures, and returns the length of the streak. */
  public long observe(HostReport host, Threshold threshold) {
    long demandBytes = host.getVmsList().stream().mapToLong(VmReport::getDemandBytes).sum();
    if (demandBytes <= threshold.limitBytes(host.getCapacityBytes())) {
      windowsBeforeStreak.clear();
      length = 0;
      return length;
    }
    length = Math.max(length, 1);
    windowsBeforeStreak
        .keySet()
        .retainAll(host.getVmsList().stream().map(VmReport::getName).collect(Collectors.toSet()));
    for (VmReport vm : host.getVmsList()) {
      Long before = windowsBeforeStreak.get(vm.getName());
      if (before != null) {
        length = Math.max(length, vm.getWindows() - before);
      }
    }
    for (VmReport vm : host.getVmsList()) {
      windowsBeforeStreak.putIfAbsent(vm.getName(), vm.getWindows() - length);
    }
    return length;
  }
}
