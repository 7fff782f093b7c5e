package io.flashfleet.coordinator.plan;

import io.flashfleet.v1.FleetHost;
import java.util.List;

/**
 * A host as the planner sees it.
 *
 * @param ripe whether an overload, if there is one, has lasted long enough to act on
 */
public record HostLoad(
    String name,
    long capacityBytes,
    long freeMemoryBytes,
    FleetHost.Rule rule,
    boolean ripe,
    List<VmLoad> vms) {

  public HostLoad {
    if (capacityBytes <= 0) {
      throw new IllegalArgumentException("host " + name + " needs a capacity above 0");
    }
  }

  /** A host that takes VMs and has unlimited memory, so that only its flash limits a plan. */
  public static HostLoad open(String name, long capacityBytes, List<VmLoad> vms) {
    return new HostLoad(name, capacityBytes, Long.MAX_VALUE, FleetHost.Rule.RULE_OPEN, true, vms);
  }

  public long demandBytes() {
    return vms.stream().mapToLong(VmLoad::demandBytes).sum();
  }

  public double load() {
    return (double) demandBytes() / capacityBytes;
  }
}
