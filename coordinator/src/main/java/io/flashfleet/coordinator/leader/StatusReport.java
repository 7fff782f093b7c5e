package io.flashfleet.coordinator.leader;

import io.flashfleet.coordinator.view.HostView;
import io.flashfleet.migration.registry.AgentInfo;
import io.flashfleet.v1.FleetHost;
import io.flashfleet.v1.FleetStatus;
import io.flashfleet.v1.FleetVm;
import io.flashfleet.v1.HostReport;
import io.flashfleet.v1.VmReport;
import java.util.Arrays;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.TreeMap;

/** Joins the reports with the leader's decisions, for operators. */
record StatusReport(Decisions decisions, ProjectedFleet projection, Surroundings fleet) {

  FleetStatus.Builder build(List<AgentInfo> registered, boolean withVms) {
    Map<String, FleetHost> hosts = new TreeMap<>();
    for (AgentInfo agent : registered) {
      hosts.put(agent.name(), named(agent.name(), agent.address()).build());
    }
    fleet.view().hosts().forEach(host -> hosts.put(host.name(), describe(host, withVms)));
    double[] loads =
        hosts.values().stream()
            .filter(FleetHost::getReporting)
            .mapToDouble(FleetHost::getLoad)
            .toArray();
    double mean = Arrays.stream(loads).average().orElse(0);
    return FleetStatus.newBuilder()
        .setMode(
            fleet.policy().automatic()
                ? FleetStatus.Mode.MODE_AUTOMATIC
                : FleetStatus.Mode.MODE_ADVISE)
        .setThreshold(fleet.policy().threshold().share())
        .setVariance(Arrays.stream(loads).map(load -> Math.pow(load - mean, 2)).average().orElse(0))
        .addAllHosts(hosts.values())
        .addAllMoves(decisions.agenda().moves().stream().map(StoredMove::toMessage).toList());
  }

  private FleetHost.Builder named(String name, String address) {
    return FleetHost.newBuilder().setName(name).setAddress(address).setRule(decisions.ruleOf(name));
  }

  private FleetHost describe(HostView view, boolean withVms) {
    HostReport report = view.report();
    FleetHost.Builder host =
        named(report.getName(), report.getAddress())
            .setReporting(fleet.view().isReporting(view))
            .setCapacityBytes(report.getCapacityBytes())
            .setDemandBytes(view.demandBytes())
            .setLoad(view.load())
            .setOverloadedWindows(view.overloadedWindows())
            .setUsedBytes(report.getUsedBytes())
            .setDirtyBytes(report.getDirtyBytes())
            .setFreeMemoryBytes(report.getFreeMemoryBytes())
            .setVmCount(report.getVmsCount())
            .addAllWarmBases(report.getWarmBasesList());
    Optional.ofNullable(projection.refusal(view)).ifPresent(host::setProblem);
    if (withVms) {
      report.getVmsList().forEach(vm -> host.addVms(describe(report.getName(), vm)));
    }
    return host.build();
  }

  private FleetVm describe(String host, VmReport report) {
    FleetVm.Builder vm =
        FleetVm.newBuilder()
            .setName(report.getName())
            .addAllDisks(report.getDisksList())
            .setMemoryBytes(report.getMemoryBytes())
            .setDemandBytes(report.getDemandBytes())
            .setCachedBytes(report.getCachedBytes())
            .setDirtyBytes(report.getDirtyBytes())
            .setPinned(decisions.pins().contains(report.getName()));
    Optional.ofNullable(projection.held(host, report)).ifPresent(vm::setHeld);
    return vm.build();
  }
}
