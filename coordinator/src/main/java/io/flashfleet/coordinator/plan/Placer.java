package io.flashfleet.coordinator.plan;

import io.flashfleet.v1.PlaceRequest;
import io.flashfleet.v1.PlaceResponse;
import java.util.Comparator;
import java.util.List;
import java.util.Set;

/**
 * Recommends hosts for new VMs, after Razavi and Kielmann (SC 2013): among the hosts with room,
 * those with a warm boot cache come first, and the strategy orders the rest.
 */
public final class Placer {
  private static final int MAX_COUNT = 10_000;

  private Placer() {}

  /**
   * Places each VM as if the ones before it had started.
   *
   * @throws IllegalArgumentException if they do not all fit
   */
  public static PlaceResponse place(
      List<HostLoad> fleet, Threshold threshold, Set<String> warmHosts, PlaceRequest request) {
    if (request.getCount() < 0 || request.getCount() > MAX_COUNT) {
      throw new IllegalArgumentException("the count must be from 1 to " + MAX_COUNT);
    }
    if (request.getDemandBytes() < 0 || request.getMemoryBytes() < 0) {
      throw new IllegalArgumentException("demand and memory cannot be negative");
    }
    var vm = new VmLoad("new", request.getDemandBytes(), request.getMemoryBytes(), null);
    List<HostTotals> hosts = fleet.stream().map(host -> new HostTotals(host, threshold)).toList();
    Comparator<HostTotals> preference =
        Comparator.<HostTotals, Boolean>comparing(host -> !warmHosts.contains(host.host.name()))
            .thenComparing(order(request.getStrategy(), vm));
    PlaceResponse.Builder response = PlaceResponse.newBuilder();
    while (response.getPlacementsCount() < Math.max(1, request.getCount())) {
      HostTotals best =
          hosts.stream()
              .filter(host -> host.accepts(vm))
              .min(preference)
              .orElseThrow(() -> nothingFits(response.getPlacementsCount(), threshold));
      best.add(vm);
      response.addPlacements(
          PlaceResponse.Placement.newBuilder()
              .setHost(best.host.name())
              .setWarm(warmHosts.contains(best.host.name()))
              .setLoad(best.load())
              .setVmCount(best.vmCount));
    }
    return response.build();
  }

  private static Comparator<HostTotals> order(PlaceRequest.Strategy strategy, VmLoad vm) {
    Comparator<HostTotals> lightest =
        Comparator.comparingDouble(host -> host.load() + vm.demandBytes() * host.perByte);
    Comparator<HostTotals> fewest = Comparator.comparingInt(host -> host.vmCount);
    return switch (strategy) {
      case STRATEGY_PACKING -> fewest.thenComparing(lightest).reversed();
      case STRATEGY_STRIPING -> fewest.thenComparing(lightest);
      case STRATEGY_LOAD, STRATEGY_UNSPECIFIED -> lightest.thenComparing(fewest);
      case UNRECOGNIZED ->
          throw new IllegalArgumentException("this coordinator does not know that strategy");
    };
  }

  private static IllegalArgumentException nothingFits(int placed, Threshold threshold) {
    return new IllegalArgumentException(
        "%s: no open host has the memory, and the flash within %s. Add or uncordon a host."
            .formatted(placed == 0 ? "nothing fits" : "only " + placed + " fit", threshold));
  }
}
