package io.flashfleet.chaos.soak;

import java.util.Map;
import java.util.TreeMap;
import java.util.stream.Collectors;

/** Counts what happened in a run. */
final class Tally {
  private final Map<String, Long> counts = new TreeMap<>();

  void count(String what) {
    add(what, 1);
  }

  synchronized void add(String what, long count) {
    counts.merge(what, count, Long::sum);
  }

  @Override
  public synchronized String toString() {
    return counts.entrySet().stream()
        .map(entry -> "%9d  %s%n".formatted(entry.getValue(), entry.getKey()))
        .collect(Collectors.joining());
  }
}
