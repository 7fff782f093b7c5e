package io.flashfleet.cli.replay;

import io.flashfleet.cache.demand.DemandOptions;
import io.flashfleet.coordinator.plan.Threshold;
import java.time.Duration;
import java.time.temporal.ChronoUnit;
import java.util.Collections;
import java.util.List;
import java.util.Map;
import java.util.stream.Stream;

/**
 * CloudCache's fleet experiment: hosts with equal flash and unequal numbers of VMs, each of which
 * plays a different portion of one trace. The portions start evenly spread over the trace.
 *
 * @param windows the number of demand windows in a portion
 * @param overloadWindows how many of them an overload must last
 */
record Experiment(
    List<Integer> vmsPerHost,
    long flashBytes,
    Duration portion,
    int windows,
    Threshold threshold,
    int overloadWindows) {

  private static final int MAX_HOSTS = 26;
  private static final int MAX_VMS = 500;
  private static final int MAX_WINDOWS = 1000;

  /** What is in force in one run. */
  enum Policy {
    NO_ALLOCATION,
    ALLOCATION,
    ALLOCATION_AND_MIGRATION
  }

  /** A move, made at the end of a window. */
  record Move(int afterWindow, String vm, String from, String to, String reason) {}

  /**
   * What one policy achieved, over all VMs.
   *
   * @param meanVmHitRatio the mean of the VMs' own hit ratios, in which a busy VM counts no more
   * @param loads each host's predicted load at the end of each window, before any move
   */
  record Outcome(
      Policy policy,
      double hitRatio,
      double meanVmHitRatio,
      double flashWriteRatio,
      List<Double> windowHitRatios,
      Map<String, List<Double>> loads,
      List<Move> moves) {}

  Experiment {
    long vms = vmsPerHost.stream().mapToLong(count -> count).sum();
    if (vmsPerHost.size() < 2
        || vmsPerHost.size() > MAX_HOSTS
        || Collections.min(vmsPerHost) < 0
        || vms < 1
        || vms > MAX_VMS) {
      throw new IllegalArgumentException(
          "--vms takes a count for each of 2 to %d hosts, and 1 to %d VMs in all"
              .formatted(MAX_HOSTS, MAX_VMS));
    }
    if (windows < 1 || windows > MAX_WINDOWS || overloadWindows < 1) {
      throw new IllegalArgumentException(
          "--windows must be from 1 to " + MAX_WINDOWS + ", and --overload-windows at least 1");
    }
  }

  Duration window() {
    return portion.dividedBy(windows).truncatedTo(ChronoUnit.MILLIS);
  }

  /** Runs each policy on the same requests. */
  List<Outcome> run(LoadedTrace loaded) {
    if (portion.compareTo(loaded.length()) > 0) {
      throw new IllegalArgumentException(
          "the trace lasts %d s, less than --portion".formatted(loaded.length().toSeconds()));
    }
    if (window().compareTo(DemandOptions.SHORTEST_WINDOW) < 0
        || window().compareTo(DemandOptions.LONGEST_WINDOW) > 0) {
      throw new IllegalArgumentException(
          "a window would last %d ms, not from 100 ms to 30 days; change --portion or --windows"
              .formatted(window().toMillis()));
    }
    return Stream.of(Policy.values())
        .map(policy -> new ReplayedFleet(this, policy, loaded).run())
        .toList();
  }
}
