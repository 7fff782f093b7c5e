package io.flashfleet.coordinator.plan;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.tuple;
import static org.assertj.core.api.Assertions.within;

import io.flashfleet.v1.FleetHost;
import io.flashfleet.v1.FleetMove;
import io.flashfleet.v1.FleetPlan;
import java.util.ArrayList;
import java.util.Collections;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Random;
import java.util.Set;
import net.jqwik.api.ForAll;
import net.jqwik.api.Property;
import org.junit.jupiter.api.Test;

class PlannerTest {
  private static final Threshold NINETY = Threshold.DEFAULT;

  @Property(tries = 600, seed = "1")
  void everyMoveEqualsBruteForce(@ForAll long seed) {
    List<HostLoad> fleet = randomFleet(new Random(seed));
    FleetPlan plan = Planner.plan(fleet, NINETY, Integer.MAX_VALUE);
    for (FleetMove move : plan.getMovesList()) {
      Map<List<String>, Double> choices = everyLegalMove(fleet);
      assertThat(move.getVarianceBefore()).isCloseTo(variance(fleet), within(1e-9));
      assertThat(choices.get(List.of(move.getVm(), move.getFrom(), move.getTo())))
          .isCloseTo(Collections.min(choices.values()), within(1e-12))
          .isCloseTo(move.getVarianceAfter(), within(1e-9));
      fleet = apply(fleet, move.getVm(), move.getTo());
    }
    assertThat(everyLegalMove(fleet)).isEmpty();
    assertThat(plan.getUnsolvedList())
        .extracting(FleetPlan.Unsolved::getHost)
        .isEqualTo(
            fleet.stream().filter(h -> h.ripe() && isOverloaded(h)).map(HostLoad::name).toList());
  }

  @Property(tries = 300, seed = "2")
  void oneMoveAtATimeSettlesWithoutMovingAVmTwice(@ForAll long seed) {
    List<HostLoad> fleet = randomFleet(new Random(seed));
    Set<String> moved = new HashSet<>();
    for (FleetPlan plan; (plan = Planner.plan(fleet, NINETY, 1)).getMovesCount() > 0; ) {
      assertThat(moved.add(plan.getMoves(0).getVm())).isTrue();
      fleet = apply(fleet, plan.getMoves(0).getVm(), plan.getMoves(0).getTo());
    }
  }

  @Test
  void aHostExactlyAtTheThresholdIsNotOverloadedAndMayBeFilledToIt() {
    var seventy = new Threshold(0.7);
    assertThat(
            Planner.plan(List.of(host("a", 90, 60, 3), host("b", 90)), seventy, 9).getMovesList())
        .isEmpty();
    assertThat(
            Planner.plan(List.of(host("a", 90, 60, 4), host("b", 90, 59)), seventy, 9)
                .getMovesList())
        .extracting(FleetMove::getVm, FleetMove::getReason)
        .containsExactly(tuple("a-1", "a is at 71.1%, over 70%; b will be at 70%"));
  }

  @Test
  void saysWhyNothingFits() {
    var pinned = new VmLoad("db", 5, 0, "is pinned");
    var a = HostLoad.open("a", 100, List.of(new VmLoad("web", 90, 0, null), pinned));
    FleetPlan plan = Planner.plan(List.of(a, host("b", 100, 10)), NINETY, 9);
    assertThat(plan.getMovesList()).isEmpty();
    assertThat(plan.getUnsolved(0).getReason())
        .isEqualTo(
            "a stays at 95%: nothing fits; no open host has the memory, and the flash within 90%;"
                + " db is pinned");
  }

  @Test
  void anEvacuationTakesIdleVmsTooAndPlacesTheLargestFirst() {
    HostLoad a = host("a", 100, 0, 10, 50);
    a = new HostLoad("a", 100, 0, FleetHost.Rule.RULE_EVACUATING, false, a.vms());
    FleetPlan plan = Planner.plan(List.of(a, host("b", 100, 40), host("c", 100, 70)), NINETY, 9);
    assertThat(plan.getMovesList())
        .extracting(FleetMove::getVm, FleetMove::getTo)
        .containsExactly(tuple("a-2", "b"), tuple("a-1", "c"), tuple("a-0", "b"));
    assertThat(plan.getUnsolvedList()).isEmpty();
  }

  static HostLoad host(String name, long capacityBytes, long... demands) {
    List<VmLoad> vms = new ArrayList<>();
    for (long demand : demands) {
      vms.add(new VmLoad(name + "-" + vms.size(), demand, 0, null));
    }
    return HostLoad.open(name, capacityBytes, vms);
  }

  /** Small numbers give ties and exact fits; large ones give real sizes. */
  private static List<HostLoad> randomFleet(Random random) {
    long unit = random.nextBoolean() ? 1 : 1L << 33;
    int sizes = 1 + random.nextInt(2) * random.nextInt(12);
    List<HostLoad> fleet = new ArrayList<>();
    for (int h = random.nextInt(1, 10); h > 0; h--) {
      long capacity = unit * 50 * (1 + random.nextInt(sizes));
      int count = random.nextInt(9);
      long largest = (long) (capacity * random.nextDouble(3.2) / Math.max(1, count));
      List<VmLoad> vms = new ArrayList<>();
      for (int v = 0; v < count; v++) {
        String held = random.nextInt(8) == 0 ? "is pinned" : null;
        vms.add(new VmLoad(h + "-" + v, random.nextLong(largest + 1), random.nextInt(5), held));
      }
      FleetHost.Rule rule =
          random.nextInt(8) == 0 ? FleetHost.Rule.RULE_CORDONED : FleetHost.Rule.RULE_OPEN;
      fleet.add(
          new HostLoad("h" + h, capacity, random.nextInt(16), rule, random.nextInt(8) > 0, vms));
    }
    return fleet;
  }

  private static Map<List<String>, Double> everyLegalMove(List<HostLoad> fleet) {
    Map<List<String>, Double> variances = new HashMap<>();
    for (HostLoad from : fleet) {
      for (VmLoad vm : from.ripe() && isOverloaded(from) ? from.vms() : List.<VmLoad>of()) {
        for (HostLoad to : fleet) {
          if (vm.held() == null
              && vm.demandBytes() > 0
              && to.rule() == FleetHost.Rule.RULE_OPEN
              && vm.memoryBytes() <= to.freeMemoryBytes()
              && (to.demandBytes() + vm.demandBytes()) * 10 <= to.capacityBytes() * 9) {
            variances.put(
                List.of(vm.name(), from.name(), to.name()),
                variance(apply(fleet, vm.name(), to.name())));
          }
        }
      }
    }
    return variances;
  }

  private static boolean isOverloaded(HostLoad host) {
    return host.demandBytes() * 10 > host.capacityBytes() * 9;
  }

  private static double variance(List<HostLoad> fleet) {
    double mean = fleet.stream().mapToDouble(HostLoad::load).average().orElseThrow();
    return fleet.stream().mapToDouble(h -> Math.pow(h.load() - mean, 2)).average().orElseThrow();
  }

  private static List<HostLoad> apply(List<HostLoad> fleet, String name, String to) {
    VmLoad vm =
        fleet.stream()
            .flatMap(host -> host.vms().stream())
            .filter(candidate -> candidate.name().equals(name))
            .findFirst()
            .orElseThrow();
    List<HostLoad> after = new ArrayList<>();
    for (HostLoad host : fleet) {
      List<VmLoad> vms = new ArrayList<>(host.vms());
      vms.remove(vm);
      long memory = host.freeMemoryBytes();
      if (host.name().equals(to)) {
        vms.add(vm);
        memory -= vm.memoryBytes();
      }
      after.add(
          new HostLoad(host.name(), host.capacityBytes(), memory, host.rule(), host.ripe(), vms));
    }
    return after;
  }
}
