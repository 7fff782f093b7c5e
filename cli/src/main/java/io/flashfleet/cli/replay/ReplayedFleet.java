package io.flashfleet.cli.replay;

import static java.util.Objects.requireNonNull;

import io.flashfleet.cache.policy.Allocator;
import io.flashfleet.cache.policy.PolicyOptions;
import io.flashfleet.cache.replay.Counts;
import io.flashfleet.cache.replay.SimulatedHost;
import io.flashfleet.coordinator.plan.HostLoad;
import io.flashfleet.coordinator.plan.OverloadStreak;
import io.flashfleet.coordinator.plan.Planner;
import io.flashfleet.coordinator.plan.VmLoad;
import io.flashfleet.v1.FleetHost;
import io.flashfleet.v1.FleetMove;
import io.flashfleet.v1.HostReport;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.PriorityQueue;
import java.util.TreeMap;

/** One run of an experiment, on the agent's cache policy and the coordinator's planner. */
final class ReplayedFleet {
  private record Host(SimulatedHost cache, OverloadStreak streak) {}

  private final Experiment experiment;
  private final Experiment.Policy policy;
  private final Duration window;
  private final Map<String, Host> hosts = new TreeMap<>();
  private final Map<String, ReplayedVm> vms = new LinkedHashMap<>();
  private final Map<String, List<Double>> loads = new TreeMap<>();
  private final List<Experiment.Move> moves = new ArrayList<>();

  ReplayedFleet(Experiment experiment, Experiment.Policy policy, LoadedTrace loaded) {
    this.experiment = experiment;
    this.policy = policy;
    window = experiment.window();
    PolicyOptions options =
        PolicyOptions.DEFAULTS
            .withWindow(window)
            .withAllocator(
                policy == Experiment.Policy.NO_ALLOCATION ? Allocator.NONE : Allocator.DEMAND);
    int total = experiment.vmsPerHost().stream().mapToInt(count -> count).sum();
    long strideNs = loaded.length().minus(experiment.portion()).toNanos() / Math.max(1, total - 1);
    for (int count : experiment.vmsPerHost()) {
      var cache = new SimulatedHost(experiment.flashBytes(), options);
      hosts.put(Character.toString('A' + hosts.size()), new Host(cache, new OverloadStreak()));
      for (int i = 0; i < count; i++) {
        String name = "vm" + (vms.size() + 1);
        vms.put(name, new ReplayedVm(name, cache, loaded, vms.size() * strideNs));
      }
    }
  }

  Experiment.Outcome run() {
    var queue = new PriorityQueue<>(Comparator.comparingLong(ReplayedVm::nextTimeNs));
    queue.addAll(vms.values());
    List<Double> windowHitRatios = new ArrayList<>();
    Counts total = Counts.NONE;
    for (int number = 1; number <= experiment.windows(); number++) {
      long endNs = window.toNanos() * number;
      while (queue.element().nextTimeNs() < endNs) {
        ReplayedVm vm = queue.remove();
        vm.playNext();
        queue.add(vm);
      }
      hosts.values().forEach(host -> host.cache.advanceTo(endNs));
      endWindow(number);
      Counts before = total;
      total = vms.values().stream().map(ReplayedVm::counts).reduce(Counts.NONE, Counts::plus);
      long touches = Math.max(1, total.blockTouches() - before.blockTouches());
      windowHitRatios.add((double) (total.hits() - before.hits()) / touches);
    }
    double meanVmHitRatio =
        vms.values().stream()
            .map(ReplayedVm::counts)
            .filter(counts -> counts.blockTouches() > 0)
            .mapToDouble(Counts::hitRatio)
            .average()
            .orElse(0);
    return new Experiment.Outcome(
        policy,
        total.hitRatio(),
        meanVmHitRatio,
        total.flashWriteRatio(),
        windowHitRatios,
        loads,
        moves);
  }

  private void endWindow(int number) {
    List<HostLoad> fleet = new ArrayList<>();
    hosts.forEach((name, host) -> fleet.add(observe(name, host, number)));
    for (HostLoad host : fleet) {
      loads.computeIfAbsent(host.name(), _ -> new ArrayList<>()).add(host.load());
    }
    if (policy != Experiment.Policy.ALLOCATION_AND_MIGRATION || number == experiment.windows()) {
      return;
    }
    for (FleetMove move : Planner.plan(fleet, experiment.threshold(), vms.size()).getMovesList()) {
      requireNonNull(vms.get(move.getVm())).moveTo(requireNonNull(hosts.get(move.getTo())).cache);
      moves.add(
          new Experiment.Move(
              number, move.getVm(), move.getFrom(), move.getTo(), move.getReason()));
    }
  }

  private HostLoad observe(String name, Host host, int windows) {
    HostReport.Builder report = HostReport.newBuilder().setCapacityBytes(experiment.flashBytes());
    List<VmLoad> present = new ArrayList<>();
    for (ReplayedVm vm : vms.values()) {
      if (vm.isOn(host.cache)) {
        report
            .addVmsBuilder()
            .setName(vm.name)
            .setDemandBytes(vm.demandBytes())
            .setDemandWindows(windows);
        present.add(new VmLoad(vm.name, vm.demandBytes(), 0, null));
      }
    }
    long overloaded = host.streak.observe(report.build(), experiment.threshold());
    boolean ripe = overloaded >= experiment.overloadWindows();
    return new HostLoad(name, experiment.flashBytes(), 0, FleetHost.Rule.RULE_OPEN, ripe, present);
  }
}
