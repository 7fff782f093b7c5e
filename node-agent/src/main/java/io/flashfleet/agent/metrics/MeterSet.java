package io.flashfleet.agent.metrics;

import io.micrometer.core.instrument.FunctionCounter;
import io.micrometer.core.instrument.Gauge;
import io.micrometer.core.instrument.Meter;
import io.micrometer.core.instrument.MeterRegistry;
import io.micrometer.core.instrument.Tags;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.atomic.AtomicReference;
import java.util.function.Function;
import java.util.function.ToDoubleFunction;

/** One set of meters for each disk, migration or the like that exists. Not thread-safe. */
final class MeterSet<T> {
  /** Registers one meter, which reads its value from the latest snapshot. */
  private interface Definition<T> {
    Meter register(Tags tags, AtomicReference<T> snapshot);
  }

  private record Member<T>(AtomicReference<T> snapshot, List<Meter> meters) {}

  private final MeterRegistry registry;
  private final String prefix;
  private final Function<T, Tags> labels;
  private final List<Definition<T>> definitions = new ArrayList<>();
  private final Map<Tags, Member<T>> members = new HashMap<>();

  MeterSet(MeterRegistry registry, String prefix, Function<T, Tags> labels) {
    this.registry = registry;
    this.prefix = prefix;
    this.labels = labels;
  }

  MeterSet<T> gauge(String name, String help, ToDoubleFunction<T> value) {
    definitions.add(
        (tags, snapshot) ->
            Gauge.builder(prefix + name, snapshot, it -> value.applyAsDouble(it.get()))
                .description(help)
                .tags(tags)
                .register(registry));
    return this;
  }

  MeterSet<T> counter(String name, String help, ToDoubleFunction<T> value) {
    definitions.add(
        (tags, snapshot) ->
            FunctionCounter.builder(prefix + name, snapshot, it -> value.applyAsDouble(it.get()))
                .description(help)
                .tags(tags)
                .register(registry));
    return this;
  }

  /** Adds meters for what is new, and removes those of what has gone. */
  void update(List<T> snapshots) {
    Map<Tags, Member<T>> gone = new HashMap<>(members);
    for (T snapshot : snapshots) {
      Tags tags = labels.apply(snapshot);
      gone.remove(tags);
      members.computeIfAbsent(tags, _ -> register(tags, snapshot)).snapshot().set(snapshot);
    }
    members.keySet().removeAll(gone.keySet());
    gone.values().forEach(member -> member.meters().forEach(registry::remove));
  }

  private Member<T> register(Tags tags, T first) {
    AtomicReference<T> snapshot = new AtomicReference<>(first);
    return new Member<>(
        snapshot, definitions.stream().map(it -> it.register(tags, snapshot)).toList());
  }
}
