package io.flashfleet.coordinator.leader;

import com.google.common.collect.Maps;
import io.flashfleet.coordinator.plan.HostLoad;
import io.flashfleet.coordinator.plan.VmLoad;
import io.flashfleet.coordinator.view.HostView;
import io.flashfleet.v1.FleetHost;
import io.flashfleet.v1.VmReport;
import java.time.Instant;
import java.time.temporal.ChronoUnit;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import org.jspecify.annotations.Nullable;

/** The fleet as it will be when the moves of the plan in force are done, in the planner's terms. */
record ProjectedFleet(Decisions decisions, BalancePolicy policy, Instant now) {

  /** With {@code isImmediate}, an overload counts even if it has not lasted long enough. */
  List<HostLoad> hosts(List<HostView> reporting, boolean isImmediate) {
    Map<String, HostView> byName = Maps.uniqueIndex(reporting, HostView::name);
    return reporting.stream().map(host -> load(host, byName, isImmediate)).toList();
  }

  private HostLoad load(HostView host, Map<String, HostView> byName, boolean isImmediate) {
    List<VmLoad> vms = new ArrayList<>();
    for (VmReport vm : host.report().getVmsList()) {
      vms.add(
          new VmLoad(
              vm.getName(), vm.getDemandBytes(), vm.getMemoryBytes(), held(host.name(), vm)));
    }
    long freeMemoryBytes = host.report().getFreeMemoryBytes();
    for (StoredMove move : decisions.agenda().moves()) {
      if (move.from().equals(host.name()) || move.to().equals(host.name())) {
        vms.removeIf(vm -> vm.name().equals(move.vm()));
      }
      if (move.to().equals(host.name())) {
        Optional<VmReport> leaving =
            Optional.ofNullable(byName.get(move.from())).flatMap(from -> from.vm(move.vm()));
        long demandBytes = leaving.map(VmReport::getDemandBytes).orElse(move.demandBytes());
        vms.add(new VmLoad(move.vm(), demandBytes, 0, "is on its way here"));
        freeMemoryBytes -= leaving.map(VmReport::getMemoryBytes).orElse(0L);
      }
    }
    FleetHost.Rule rule = decisions.ruleOf(host.name());
    return new HostLoad(
        host.name(),
        host.report().getCapacityBytes(),
        Math.max(0, freeMemoryBytes),
        rule == FleetHost.Rule.RULE_OPEN && refusal(host) != null
            ? FleetHost.Rule.RULE_CORDONED
            : rule,
        isImmediate || host.overloadedWindows() >= policy.windows(),
        vms);
  }

  /** Why a VM must stay, if it must. An evacuation does not wait for cool-downs. */
  @Nullable String held(String host, VmReport vm) {
    if (decisions.pins().contains(vm.getName())) {
      return "is pinned";
    }
    if (vm.hasHeld()) {
      return vm.getHeld();
    }
    Agenda.Rest rest = decisions.agenda().vmRests().get(vm.getName());
    if (rest == null || !rest.lasts(now)) {
      return null;
    }
    if (rest.failures() > 0) {
      return "backs off after a failed move, until " + end(rest);
    }
    return decisions.isEvacuating(host) ? null : "cools down after a move, until " + end(rest);
  }

  /** Why a host is given no VMs although its rule may allow them. */
  @Nullable String refusal(HostView host) {
    Agenda.Rest rest = decisions.agenda().hostRests().get(host.name());
    if (host.report().hasProblem()) {
      return host.report().getProblem();
    }
    return rest != null && rest.lasts(now)
        ? "is given no VMs after a failed move, until " + end(rest)
        : null;
  }

  /** Why a queued move should no longer start. The fleet may have changed since it was planned. */
  @Nullable String reasonToCancel(StoredMove move, HostView from, HostView to) {
    VmReport vm = from.vm(move.vm()).orElse(null);
    if (vm == null) {
      return "it is no longer on " + from.name();
    }
    String held = held(from.name(), vm);
    if (held != null) {
      return "it " + held;
    }
    boolean stillWanted =
        move.evacuation() ? decisions.isEvacuating(from.name()) : from.overloadedWindows() > 0;
    if (!stillWanted) {
      return from.name() + " no longer needs it";
    }
    if (decisions.ruleOf(to.name()) != FleetHost.Rule.RULE_OPEN || refusal(to) != null) {
      return to.name() + " no longer takes VMs";
    }
    long limitBytes = policy.threshold().limitBytes(to.report().getCapacityBytes());
    boolean fits =
        to.demandBytes() + vm.getDemandBytes() <= limitBytes
            && vm.getMemoryBytes() <= to.report().getFreeMemoryBytes();
    return fits ? null : "it no longer fits on " + to.name();
  }

  private static Instant end(Agenda.Rest rest) {
    return Instant.ofEpochMilli(rest.untilMs()).truncatedTo(ChronoUnit.SECONDS);
  }
}
