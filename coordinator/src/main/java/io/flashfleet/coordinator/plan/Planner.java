package io.flashfleet.coordinator.plan;

import io.flashfleet.v1.FleetHost;
import io.flashfleet.v1.FleetMove;
import io.flashfleet.v1.FleetPlan;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.List;

/**
 * CloudCache's fleet policy (Arteaga et al., FAST 2016): of all moves of one VM from an overloaded
 * host to one that stays within the threshold, take the one that leaves the least variance of load,
 * and repeat. A destination never becomes overloaded, so no VM moves twice.
 *
 * <p>Each step is exact without being exhaustive. A move only makes its destination less attractive
 * to the other sources, and shifts the mean by a known amount, so each source's last best move
 * gives a lower bound on its next. Only sources whose bounds could still win are searched again.
 */
public final class Planner {
  private static final int HELD_VMS_NAMED = 3;

  private final Threshold threshold;
  private final int maxMoves;
  private final List<HostTotals> hosts;
  private final List<HostTotals> destinations = new ArrayList<>();
  private final LoadVariance loads;
  private final FleetPlan.Builder plan = FleetPlan.newBuilder();

  private Planner(List<HostLoad> fleet, Threshold threshold, int maxMoves) {
    this.threshold = threshold;
    this.maxMoves = maxMoves;
    hosts = fleet.stream().map(host -> new HostTotals(host, threshold)).toList();
    hosts.stream().filter(host -> host.isOpen() && !host.isOverloaded()).forEach(destinations::add);
    loads = new LoadVariance(hosts);
  }

  /** Plans evacuations first, then relief, in at most {@code maxMoves} moves. */
  public static FleetPlan plan(List<HostLoad> fleet, Threshold threshold, int maxMoves) {
    return new Planner(fleet, threshold, maxMoves).run();
  }

  private FleetPlan run() {
    plan.setVarianceBefore(loads.variance());
    List<OverloadedHost> sources = new ArrayList<>();
    for (HostTotals host : hosts) {
      if (isEvacuating(host)) {
        evacuate(host);
      } else if (host.host.ripe() && host.isOverloaded()) {
        sources.add(new OverloadedHost(host));
      }
    }
    relieve(sources);
    if (!isFull()) {
      hosts.forEach(this::noteIfUnsolved);
    }
    return plan.setVarianceAfter(loads.variance()).build();
  }

  /** The largest VMs go first, while there is still room for them. */
  private void evacuate(HostTotals from) {
    List<VmLoad> vms = new ArrayList<>(from.host.vms());
    vms.sort(Comparator.comparingLong(VmLoad::demandBytes).reversed());
    for (VmLoad vm : vms) {
      if (vm.held() == null && !isFull()) {
        destinations.stream()
            .filter(to -> to.accepts(vm))
            .min(
                Comparator.<HostTotals>comparingDouble(to -> loads.change(vm, from, to))
                    .thenComparingInt(to -> to.vmCount))
            .ifPresent(to -> move(vm, from, to, from.host.name() + " is being evacuated"));
      }
    }
  }

  private void relieve(List<OverloadedHost> sources) {
    var scale = hosts.stream().mapToDouble(host -> host.perByte).summaryStatistics();
    while (!isFull() && !sources.isEmpty()) {
      OverloadedHost best = bestOf(sources);
      HostTotals from = best.totals;
      HostTotals to = best.bestDestination;
      if (to == null) {
        return;
      }
      double meanBefore = loads.mean();
      String reason =
          from.host.name() + " is at " + Threshold.percent(from.load()) + ", over " + threshold;
      move(best.takeBest(), from, to, reason);
      double drift = 2 * Math.abs(loads.mean() - meanBefore);
      for (OverloadedHost source : sources) {
        double perByte = source.totals.perByte;
        double widestGap = Math.max(scale.getMax() - perByte, perByte - scale.getMin());
        source.bound -= drift * widestGap * source.largestBytes();
      }
      if (!from.isOverloaded()) {
        sources.remove(best);
        if (from.isOpen()) {
          destinations.add(from);
          sources.forEach(source -> source.consider(from, loads));
        }
      }
    }
  }

  private OverloadedHost bestOf(List<OverloadedHost> sources) {
    int step = plan.getMovesCount();
    while (true) {
      OverloadedHost lowest = sources.getFirst();
      for (OverloadedHost source : sources) {
        if (source.bound < lowest.bound) {
          lowest = source;
        }
      }
      if (lowest.exactAt == step) {
        return lowest;
      }
      lowest.search(destinations, loads, step);
    }
  }

  private void move(VmLoad vm, HostTotals from, HostTotals to, String reason) {
    double before = loads.variance();
    loads.move(vm, from, to);
    plan.addMoves(
        FleetMove.newBuilder()
            .setVm(vm.name())
            .setFrom(from.host.name())
            .setTo(to.host.name())
            .setDemandBytes(vm.demandBytes())
            .setReason(
                reason + "; " + to.host.name() + " will be at " + Threshold.percent(to.load()))
            .setVarianceBefore(before)
            .setVarianceAfter(loads.variance())
            .setState(FleetMove.State.STATE_ADVISED));
  }

  private void noteIfUnsolved(HostTotals host) {
    boolean evacuating = isEvacuating(host);
    if (evacuating ? host.vmCount == 0 : !(host.host.ripe() && host.isOverloaded())) {
      return;
    }
    var reason = new StringBuilder(host.host.name());
    reason.append(
        evacuating
            ? " keeps " + host.vmCount + " of its VMs"
            : " stays at " + Threshold.percent(host.load()));
    reason.append(": nothing fits");
    List<VmLoad> held = host.host.vms().stream().filter(vm -> vm.held() != null).toList();
    if (held.size() < host.vmCount) {
      reason.append("; no open host has the memory, and the flash within ").append(threshold);
    }
    held.stream()
        .limit(HELD_VMS_NAMED)
        .forEach(vm -> reason.append("; ").append(vm.name()).append(" ").append(vm.held()));
    if (held.size() > HELD_VMS_NAMED) {
      reason.append("; ").append(held.size() - HELD_VMS_NAMED).append(" more are held");
    }
    plan.addUnsolved(
        FleetPlan.Unsolved.newBuilder().setHost(host.host.name()).setReason(reason.toString()));
  }

  private boolean isFull() {
    return plan.getMovesCount() >= maxMoves;
  }

  private static boolean isEvacuating(HostTotals host) {
    return host.host.rule() == FleetHost.Rule.RULE_EVACUATING;
  }
}
