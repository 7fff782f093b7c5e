package io.flashfleet.chaos.soak;

import io.flashfleet.chaos.soak.Step.Activity;
import io.flashfleet.chaos.soak.Step.Fault;
import io.flashfleet.chaos.soak.Step.Moment;
import io.flashfleet.chaos.soak.Step.Target;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.Random;
import java.util.Set;
import java.util.stream.Stream;

/** Draws steps from a seed, in rounds. Each round meets every fault with every activity. */
final class Schedule {
  private static final Set<Fault> FLASH_FAULTS =
      Set.of(Fault.WIPED_FLASH, Fault.FULL_FLASH, Fault.CORRUPT_FLASH);

  private final Random random;

  private Schedule(long seed) {
    random = new Random(seed);
  }

  static Stream<Step> endless(long seed) {
    return Stream.generate(new Schedule(seed)::round).flatMap(List::stream);
  }

  private List<Step> round() {
    List<Step> steps = new ArrayList<>();
    for (Fault fault : Fault.values()) {
      for (Activity activity : Activity.values()) {
        steps.add(
            Stream.generate(() -> draw(fault, activity))
                .filter(Schedule::hasOneOutcome)
                .findFirst()
                .orElseThrow());
      }
    }
    Collections.shuffle(steps, random);
    return steps;
  }

  private Step draw(Fault fault, Activity activity) {
    // The long ones outlast the product's own patience with replicas, peers and NBD servers.
    boolean isLong = random.nextInt(5) == 0 && !FLASH_FAULTS.contains(fault);
    int holdMs = isLong ? random.nextInt(6000, 12000) : random.nextInt(200, 2000);
    return new Step(
        fault,
        pick(Target.values()),
        activity,
        pick(TestDisk.values()),
        pick(Moment.values()),
        holdMs,
        random.nextLong());
  }

  private <T> T pick(T[] values) {
    return values[random.nextInt(values.length)];
  }

  /** Leaves out steps that mean nothing, and those where a race decides what may be lost. */
  private static boolean hasOneOutcome(Step step) {
    boolean wipes = step.fault() == Fault.WIPED_FLASH;
    return switch (step.activity()) {
      case PLAIN_IO -> step.moment() == Moment.START;
      case CANCELLED_MIGRATION ->
          step.moment() == Moment.PREPARED && (!wipes || step.target() == Target.DESTINATION);
      case MIGRATION, ONWARD_MIGRATION ->
          wipes
              ? step.moment() == (step.target() == Target.OWNER ? Moment.AFTER : Moment.PREPARED)
                  && (step.activity() == Activity.MIGRATION || !step.disk().writesBack())
              : (step.target() != Target.THIRD || step.activity() == Activity.ONWARD_MIGRATION)
                  && (step.fault() != Fault.BACKEND_OUTAGE || step.disk().isOnNbd());
      case TAKEOVER ->
          !step.disk().isOnNbd()
              && step.moment() != Moment.START
              && (step.target() == Target.OWNER) == wipes
              && (step.moment() == Moment.AFTER || !(wipes || step.fault() == Fault.CORRUPT_FLASH));
    };
  }
}
