package io.flashfleet.coordinator.plan;

import io.flashfleet.v1.HostReport;
import io.flashfleet.v1.VmReport;
import java.util.Comparator;
import java.util.HashMap;
import java.util.Map;
import java.util.NavigableMap;
import java.util.TreeMap;

/**
 * Counts the windows for which a host has been overloaded without a break.
 *
 * <p>Each VM counts its own windows, which may differ in length, and brings its count along when it
 * moves. The streak is the number of windows that have ended for VMs that make up half of the
 * demand, so an idle VM with short windows does not lengthen it.
 */
public final class OverloadStreak {
  private Map<String, Long> windowsBeforeStreak = Map.of();
  private long length;

  /** Takes the host's latest figures, and returns the length of the streak. */
  public long observe(HostReport host, Threshold threshold) {
    long demandBytes = host.getVmsList().stream().mapToLong(VmReport::getDemandBytes).sum();
    if (demandBytes <= threshold.limitBytes(host.getCapacityBytes())) {
      windowsBeforeStreak = Map.of();
      length = 0;
      return length;
    }
    length = Math.max(length, 1);
    Map<String, Long> starts = new HashMap<>();
    NavigableMap<Long, Long> demandByWindowsSeen = new TreeMap<>(Comparator.reverseOrder());
    for (VmReport vm : host.getVmsList()) {
      long start = windowsBeforeStreak.getOrDefault(vm.getName(), vm.getDemandWindows() - length);
      starts.put(vm.getName(), Math.min(start, vm.getDemandWindows()));
      demandByWindowsSeen.merge(vm.getDemandWindows() - start, vm.getDemandBytes(), Long::sum);
    }
    windowsBeforeStreak = starts;
    long seenBytes = 0;
    for (Map.Entry<Long, Long> group : demandByWindowsSeen.entrySet()) {
      seenBytes += group.getValue();
      if (seenBytes >= demandBytes - seenBytes) {
        length = Math.max(length, group.getKey());
        break;
      }
    }
    return length;
  }
}
