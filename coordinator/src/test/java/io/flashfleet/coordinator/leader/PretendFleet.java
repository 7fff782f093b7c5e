package io.flashfleet.coordinator.leader;

import io.flashfleet.coordinator.plan.Threshold;
import io.flashfleet.coordinator.view.FleetView;
import io.flashfleet.v1.HostReport;
import io.flashfleet.v1.MoveOrder;
import io.flashfleet.v1.MoveOutcome;
import io.micrometer.core.instrument.simple.SimpleMeterRegistry;
import java.time.Duration;
import java.time.Instant;
import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.TreeMap;
import java.util.TreeSet;

/** Hosts with 100 bytes of flash each, and a clock. A move runs until the test ends it. */
final class PretendFleet implements Movers {
  final Map<String, String> hostOf = new TreeMap<>();
  final Map<String, Long> demandOf = new HashMap<>();
  final Set<String> hosts = new TreeSet<>();
  final Map<String, MoveOrder> orders = new LinkedHashMap<>();
  final Map<String, MoveOutcome> outcomes = new HashMap<>();
  Instant now = Instant.parse("2030-01-01T00:00:00Z");
  final FleetView view = new FleetView(Threshold.DEFAULT, Duration.ofSeconds(1), () -> now);
  private long windows;

  Surroundings surroundings(boolean automatic) {
    var policy =
        new BalancePolicy(
            automatic,
            Threshold.DEFAULT,
            3,
            Duration.ofSeconds(100),
            Duration.ofSeconds(10),
            2,
            Duration.ofSeconds(30));
    return new Surroundings(policy, view, this, () -> now, new SimpleMeterRegistry());
  }

  /** Adds a host with VMs named after it: a0, a1 and so on. */
  void host(String name, long... demands) {
    hosts.add(name);
    for (int i = 0; i < demands.length; i++) {
      hostOf.put(name + i, name);
      demandOf.put(name + i, demands[i]);
    }
  }

  /** Lets a two-second window pass, and has every host report. */
  void endWindow() {
    now = now.plusSeconds(2);
    windows++;
    for (String host : hosts) {
      HostReport.Builder report =
          HostReport.newBuilder().setName(host).setAddress("127.0.0.1:1").setCapacityBytes(100);
      hostOf.forEach(
          (vm, at) -> {
            if (at.equals(host)) {
              report
                  .addVmsBuilder()
                  .setName(vm)
                  .setDemandBytes(demandOf.get(vm))
                  .setDemandWindows(windows);
            }
          });
      view.accept(report.build());
    }
  }

  @Override
  public MoveOutcome order(String address, MoveOrder order) {
    orders.put(order.getId(), order);
    return outcomes.getOrDefault(
        order.getId(), MoveOutcome.newBuilder().setState(MoveOutcome.State.STATE_RUNNING).build());
  }

  List<MoveOrder> running() {
    return orders.values().stream().filter(o -> !outcomes.containsKey(o.getId())).toList();
  }

  void endRunning(MoveOutcome.State state) {
    for (MoveOrder order : running()) {
      outcomes.put(order.getId(), MoveOutcome.newBuilder().setState(state).setProblem("x").build());
      if (state == MoveOutcome.State.STATE_DONE) {
        hostOf.put(order.getVm(), order.getTo());
      }
    }
  }
}
