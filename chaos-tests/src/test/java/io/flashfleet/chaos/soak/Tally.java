package io.flashfleet.chaos.soak;

import java.time.Duration;
import java.util.LongSummaryStatistics;
import java.util.Map;
import java.util.TreeMap;

/** Counts what happened in a run. */
final class Tally {
  private final Map<String, Long> counts = new TreeMap<>();
  private final Map<Step.Fault, LongSummaryStatistics> faults = new TreeMap<>();

  void count(String what) {
    add(what, 1);
  }

  synchronized void add(String what, long count) {
    counts.merge(what, count, Long::sum);
  }

  synchronized void countStep(Step step, Duration took) {
    faults.computeIfAbsent(step.fault(), _ -> new LongSummaryStatistics()).accept(took.toMillis());
    count("faults during " + Step.inWords(step.activity()));
  }

  @Override
  public synchronized String toString() {
    StringBuilder text = new StringBuilder();
    faults.forEach(
        (fault, millis) ->
            text.append(
                "%10d  %-21s %5.1f s on average until recovered, %.1f s at most%n"
                    .formatted(
                        millis.getCount(),
                        Step.inWords(fault),
                        millis.getAverage() / 1000,
                        millis.getMax() / 1000.0)));
    counts.forEach((what, count) -> text.append("%10d  %s%n".formatted(count, what)));
    return text.toString();
  }
}
