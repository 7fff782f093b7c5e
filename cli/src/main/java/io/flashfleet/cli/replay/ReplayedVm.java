package io.flashfleet.cli.replay;

import io.flashfleet.cache.DiskOptions;
import io.flashfleet.cache.replay.Counts;
import io.flashfleet.cache.replay.SimulatedDisk;
import io.flashfleet.cache.replay.SimulatedHost;
import java.util.Map;
import java.util.TreeMap;

/** A VM that plays one portion of a trace, with a disk for each of its volumes. */
final class ReplayedVm {
  final String name;
  private final LoadedTrace loaded;
  private final long startNs;
  private final Map<Integer, SimulatedDisk> disks = new TreeMap<>();
  private SimulatedHost host;
  private int next;

  ReplayedVm(String name, SimulatedHost host, LoadedTrace loaded, long startNs) {
    this.name = name;
    this.host = host;
    this.loaded = loaded;
    this.startNs = startNs;
    next = loaded.firstAtOrAfter(startNs);
    // The first disk is attached at time 0, so its demand windows line up with the experiment's.
    disk(next);
  }

  /** The time of its next request, counted from the start of its portion. */
  long nextTimeNs() {
    return loaded.timeNs(next) - startNs;
  }

  void playNext() {
    host.advanceTo(nextTimeNs());
    disk(next).access(loaded.isWrite(next), loaded.offset(next), loaded.bytes(next));
    next++;
  }

  private SimulatedDisk disk(int request) {
    return disks.computeIfAbsent(
        loaded.disk(request), number -> host.attach(name + "-" + number, DiskOptions.DEFAULTS));
  }

  boolean isOn(SimulatedHost candidate) {
    return host == candidate;
  }

  void moveTo(SimulatedHost destination) {
    disks.values().forEach(disk -> disk.moveTo(destination, true));
    host = destination;
  }

  long demandBytes() {
    return disks.values().stream().mapToLong(disk -> disk.demand().predictedBytes()).sum();
  }

  Counts counts() {
    return disks.values().stream().map(SimulatedDisk::counts).reduce(Counts.NONE, Counts::plus);
  }
}
