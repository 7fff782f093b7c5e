package io.flashfleet.cache.replay;

import io.flashfleet.cache.policy.DiskDemand;
import java.util.ArrayList;
import java.util.List;

/** Evenly spaced readings of every disk. However long the trace, there are at most 256. */
public final class Timeline {
  /**
   * One disk at one moment.
   *
   * @param predictedBytes what had been predicted for the last whole window
   * @param observedBytes what that window reused
   */
  public record Reading(long predictedBytes, long observedBytes, long shareBytes, long usedBytes) {
    private static final Reading NONE = new Reading(0, 0, 0, 0);
  }

  /** The disks that had appeared by some time. */
  public record Moment(long timeNs, List<Reading> disks) {
    public Reading disk(int number) {
      return number < disks.size() ? disks.get(number) : Reading.NONE;
    }
  }

  private static final int MAX_MOMENTS = 256;

  private final List<Moment> moments = new ArrayList<>();
  private long stepNs = 125_000_000;

  Timeline() {}

  long nextNs() {
    return (moments.size() + 1) * stepNs;
  }

  void add(List<SimulatedDisk> disks) {
    moments.add(new Moment(nextNs(), disks.stream().map(Timeline::read).toList()));
    if (moments.size() == MAX_MOMENTS) {
      stepNs *= 2;
      moments.removeIf(moment -> moment.timeNs() % stepNs != 0);
    }
  }

  private static Reading read(SimulatedDisk disk) {
    DiskDemand demand = disk.demand();
    long observed = demand.windows() == 0 ? 0 : demand.reuseWorkingSetBytes();
    return new Reading(
        disk.lastPredictedBytes(), observed, demand.shareBytes(), demand.usedBytes());
  }

  public List<Moment> moments() {
    return List.copyOf(moments);
  }
}
