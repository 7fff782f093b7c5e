package io.flashfleet.coordinator.view;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import io.flashfleet.coordinator.plan.OverloadStreak;
import io.flashfleet.coordinator.plan.Threshold;
import io.flashfleet.migration.transport.Endpoint;
import io.flashfleet.v1.GetHistoryRequest;
import io.flashfleet.v1.GetHistoryResponse;
import io.flashfleet.v1.HostReport;
import io.flashfleet.v1.VmReport;
import java.time.Duration;
import java.time.Instant;
import java.time.InstantSource;
import java.util.Collections;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.ConcurrentSkipListMap;

/** The agents' reports. It lives in memory alone: a few seconds of reports rebuild it. */
public final class FleetView {
  private static final int MAX_HOSTS = 10_000;
  private static final int MAX_VMS_PER_HOST = 4096;
  private static final int MAX_NAME_LENGTH = 512;
  private static final long MAX_BYTES = 1L << 50;
  private static final int REPORTS_PER_SAMPLE = 12;
  private static final int HOST_SAMPLES = 360;
  private static final int VM_SAMPLES = 60;
  private static final int MAX_VM_HISTORIES = 200_000;
  private static final Duration SHORTEST_SILENCE = Duration.ofSeconds(10);

  private final Threshold threshold;
  private final Duration interval;
  private final InstantSource clock;
  private final Instant created;
  private final Map<String, Tracker> hosts = new ConcurrentSkipListMap<>();
  private final Map<String, SampleHistory> vmHistories = new ConcurrentHashMap<>();

  /** Expects a report from each host once in {@code interval}. */
  public FleetView(Threshold threshold, Duration interval, InstantSource clock) {
    this.threshold = threshold;
    this.interval = interval;
    this.clock = clock;
    created = clock.instant();
  }

  /**
   * Takes a report.
   *
   * @throws IllegalArgumentException if it is beyond the limits
   */
  public void accept(HostReport report) {
    check(report);
    if (!hosts.containsKey(report.getName()) && hosts.size() >= MAX_HOSTS) {
      throw new IllegalArgumentException("a fleet has at most " + MAX_HOSTS + " hosts");
    }
    hosts.computeIfAbsent(report.getName(), _ -> new Tracker(report)).accept(report);
  }

  private static void check(HostReport report) {
    if (report.getVmsCount() > MAX_VMS_PER_HOST) {
      throw new IllegalArgumentException("a host has at most " + MAX_VMS_PER_HOST + " VMs");
    }
    checkEntry(report.getName(), report.getCapacityBytes(), 1);
    Endpoint.tcp(report.getAddress());
    for (VmReport vm : report.getVmsList()) {
      checkEntry(vm.getName(), vm.getDemandBytes(), 0);
      checkEntry(vm.getName(), vm.getMemoryBytes(), 0);
    }
  }

  private static void checkEntry(String name, long bytes, long least) {
    if (name.isEmpty() || name.length() > MAX_NAME_LENGTH) {
      throw new IllegalArgumentException("a name has 1 to " + MAX_NAME_LENGTH + " characters");
    }
    if (bytes < least || bytes > MAX_BYTES) {
      throw new IllegalArgumentException(
          "the sizes of %s must be from %d to 1 PiB, not %d".formatted(name, least, bytes));
    }
  }

  /** Every host that has been heard from, by name. */
  public List<HostView> hosts() {
    return hosts.values().stream().map(tracker -> tracker.latest).toList();
  }

  /** The hosts whose figures are recent enough to act on. */
  public List<HostView> reportingHosts() {
    return hosts().stream().filter(this::isReporting).toList();
  }

  public Optional<HostView> reportingHost(String name) {
    return Optional.ofNullable(hosts.get(name)).map(t -> t.latest).filter(this::isReporting);
  }

  public boolean isReporting(HostView host) {
    return host.heardAt().plus(silence()).isAfter(clock.instant());
  }

  /** How long a host may go unheard before it is left out of plans. */
  public Duration silence() {
    return Collections.max(List.of(SHORTEST_SILENCE, interval.multipliedBy(3)));
  }

  /** Whether every live host has had time to report to this coordinator. */
  public boolean isComplete() {
    return created.plus(interval.multipliedBy(3)).isBefore(clock.instant());
  }

  public Optional<GetHistoryResponse> history(GetHistoryRequest request) {
    Optional<SampleHistory> history =
        request.hasHost()
            ? Optional.ofNullable(hosts.get(request.getHost())).map(tracker -> tracker.history)
            : Optional.ofNullable(vmHistories.get(request.getVm()));
    return history.map(SampleHistory::samples);
  }

  /** Forgets the hosts and VMs that have been silent for longer than a full history lasts. */
  public void forgetDeparted() {
    Duration sample = interval.multipliedBy(REPORTS_PER_SAMPLE);
    Instant hostLimit = clock.instant().minus(sample.multipliedBy(HOST_SAMPLES));
    Instant vmLimit = clock.instant().minus(sample.multipliedBy(VM_SAMPLES));
    hosts.values().removeIf(tracker -> tracker.latest.heardAt().isBefore(hostLimit));
    vmHistories.values().removeIf(history -> history.endsBefore(vmLimit));
  }

  private final class Tracker {
    @GuardedBy("this")
    private final OverloadStreak streak = new OverloadStreak();

    private final SampleHistory history = new SampleHistory(HOST_SAMPLES);
    private volatile HostView latest;

    @GuardedBy("this")
    private long reports;

    Tracker(HostReport first) {
      latest = new HostView(first, clock.instant(), 0);
    }

    synchronized void accept(HostReport report) {
      Instant now = clock.instant();
      latest = new HostView(report, now, streak.observe(report, threshold));
      if (reports++ % REPORTS_PER_SAMPLE != 0) {
        return;
      }
      VmReport.Builder totals =
          VmReport.newBuilder()
              .setDemandBytes(latest.demandBytes())
              .setCachedBytes(report.getUsedBytes())
              .setDirtyBytes(report.getDirtyBytes());
      for (VmReport vm : report.getVmsList()) {
        totals.setShareBytes(totals.getShareBytes() + vm.getShareBytes());
        totals.setReadHitBytes(totals.getReadHitBytes() + vm.getReadHitBytes());
        totals.setReadMissBytes(totals.getReadMissBytes() + vm.getReadMissBytes());
        if (vmHistories.size() < MAX_VM_HISTORIES || vmHistories.containsKey(vm.getName())) {
          vmHistories
              .computeIfAbsent(vm.getName(), _ -> new SampleHistory(VM_SAMPLES))
              .add(now, vm);
        }
      }
      history.add(now, totals.build());
    }
  }
}
