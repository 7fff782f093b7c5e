package io.flashfleet.cli.replay;

import io.flashfleet.cache.DiskOptions;
import io.flashfleet.cache.policy.Allocator;
import io.flashfleet.cache.policy.DiskDemand;
import io.flashfleet.cache.replay.Counts;
import io.flashfleet.cache.replay.Replay;
import io.flashfleet.cache.replay.Setup;
import io.flashfleet.cache.replay.SimulatedDisk;
import io.flashfleet.cache.trace.Trace;
import io.flashfleet.cache.trace.TraceFormat;
import io.flashfleet.cli.frame.Durations;
import io.flashfleet.cli.frame.Sizes;
import io.flashfleet.migration.transport.Words;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.List;
import java.util.Locale;
import java.util.stream.IntStream;
import org.jspecify.annotations.Nullable;

/**
 * The outcome of a replay, as {@code --json} prints it. The ratios at the top are the first run's.
 */
record Report(
    long blockTouches,
    double hitRatio,
    double flashWriteRatio,
    double durationSeconds,
    long workingSetBytes,
    long recommendedFlashBytes,
    double recommendedHitRatio,
    double unlimitedHitRatio,
    List<Source> traces,
    List<Run> runs) {
  private static final int MAX_DISKS_SHOWN = 20;

  record Source(String path, TraceFormat format, long requests, List<String> notes) {}

  /** One setup. {@code admitAfter} is null for auto. */
  record Run(
      SetupFlags.Policy policy,
      Allocator allocator,
      @Nullable Integer admitAfter,
      long flashBytes,
      long hits,
      long stagedHits,
      long flashWrites,
      double hitRatio,
      double readHitRatio,
      double flashWriteRatio,
      long meanUsedBytes,
      List<Disk> disks) {
    String label() {
      return Words.of(policy) + ", admit after " + admission();
    }

    private String admission() {
      return admitAfter == null ? "auto" : admitAfter.toString();
    }
  }

  /** One disk in one run. The sizes are those at the end of the trace. */
  record Disk(
      String name,
      long blockTouches,
      double hitRatio,
      double flashWriteRatio,
      long demandBytes,
      long shareBytes,
      long usedBytes,
      double windowSeconds) {}

  static Report of(Replay replay, List<Trace.FileSummary> files) {
    Counts first = replay.runs().getFirst().counts();
    return new Report(
        first.blockTouches(),
        first.hitRatio(),
        first.flashWriteRatio(),
        (double) replay.durationNs() / 1e9,
        replay.workingSetBytes(),
        replay.recommendedBytes(),
        replay.lruHitRatio(replay.recommendedBytes()),
        replay.lruHitRatio(Long.MAX_VALUE),
        files.stream()
            .map(f -> new Source(f.path().toString(), f.format(), f.requests(), f.notes()))
            .toList(),
        replay.runs().stream().map(Report::run).toList());
  }

  private static Run run(Replay.Run run) {
    Setup setup = run.setup();
    Counts counts = run.counts();
    int admitAfter = setup.disk().admitAfter();
    return new Run(
        SetupFlags.Policy.of(setup),
        setup.host().allocator(),
        admitAfter == DiskOptions.ADMIT_AUTO ? null : admitAfter,
        setup.flashBytes(),
        counts.hits(),
        counts.stagedHits(),
        counts.flashWrites(),
        counts.hitRatio(),
        counts.readHitRatio(),
        counts.flashWriteRatio(),
        run.host().meanUsedBytes(),
        run.disks().stream().map(Report::disk).toList());
  }

  private static Disk disk(SimulatedDisk disk) {
    Counts counts = disk.counts();
    DiskDemand demand = disk.demand();
    return new Disk(
        disk.name(),
        counts.blockTouches(),
        counts.hitRatio(),
        counts.flashWriteRatio(),
        demand.predictedBytes(),
        demand.shareBytes(),
        demand.usedBytes(),
        (double) demand.window().toMillis() / 1000);
  }

  String summary() {
    int disks = runs.getFirst().disks().size();
    return String.format(
        Locale.ROOT,
        "%,d block touches on %d %s over %s, with a working set of about %s.",
        blockTouches,
        disks,
        disks == 1 ? "disk" : "disks",
        Durations.formatSeconds(durationSeconds),
        Sizes.format(workingSetBytes));
  }

  String recommendation() {
    return "Recommended flash size: %s. LRU would hit about %d%% with it, and %d%% with no limit."
        .formatted(
            Sizes.format(recommendedFlashBytes),
            Math.round(100 * recommendedHitRatio),
            Math.round(100 * unlimitedHitRatio));
  }

  /** Headings, then a row for each run. */
  List<List<String>> runRows() {
    List<List<String>> rows = new ArrayList<>();
    rows.add(
        List.of("Policy", "Admit after", "Flash", "Hits", "Read hits", "Flash writes", "Mean use"));
    for (Run run : runs.stream().sorted(Comparator.comparingLong(Run::flashBytes)).toList()) {
      rows.add(
          List.of(
              Words.of(run.policy()),
              run.admission(),
              Sizes.format(run.flashBytes()),
              percent(run.hitRatio()),
              percent(run.readHitRatio()),
              percent(run.flashWriteRatio()),
              Sizes.format(run.meanUsedBytes())));
    }
    return rows;
  }

  String disksCaption() {
    Run first = runs.getFirst();
    String which = first.disks().size() > MAX_DISKS_SHOWN ? "The busiest disks" : "Disks";
    return "%s at the end, with %s (%s)"
        .formatted(which, Sizes.format(first.flashBytes()), first.label());
  }

  /** Headings, then a row for each of the first run's busiest disks. */
  List<List<String>> diskRows() {
    List<List<String>> rows = new ArrayList<>();
    rows.add(
        List.of("Disk", "Touches", "Hits", "Flash writes", "Demand", "Share", "Use", "Window"));
    for (int number : busiestDisks(MAX_DISKS_SHOWN)) {
      Disk disk = runs.getFirst().disks().get(number);
      rows.add(
          List.of(
              disk.name(),
              String.format(Locale.ROOT, "%,d", disk.blockTouches()),
              percent(disk.hitRatio()),
              percent(disk.flashWriteRatio()),
              Sizes.format(disk.demandBytes()),
              Sizes.format(disk.shareBytes()),
              Sizes.format(disk.usedBytes()),
              Durations.formatSeconds(disk.windowSeconds())));
    }
    return rows;
  }

  List<Integer> busiestDisks(int limit) {
    List<Disk> disks = runs.getFirst().disks();
    return IntStream.range(0, disks.size())
        .boxed()
        .sorted(Comparator.comparingLong(number -> -disks.get(number).blockTouches()))
        .limit(limit)
        .toList();
  }

  private static String percent(double ratio) {
    return String.format(Locale.ROOT, "%.2f%%", 100 * ratio);
  }
}
