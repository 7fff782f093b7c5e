package io.flashfleet.migration;

import io.flashfleet.migration.ReplicaRun.Story;
import java.util.List;
import java.util.SplittableRandom;

/** What one seed of the {@link SimulatedSoak} plays: a scenario, under one fault after another. */
record SoakRun(long seed) {
  private static final int MAX_FAULTS = 12;
  private static final int MAX_STEPS_BETWEEN_FAULTS = 24;
  private static final List<Story> REPLICA_STORIES =
      List.of(Story.WRITES, Story.CLEANS_AND_BYPASSES, Story.MIGRATES);
  private static final List<Fault> FAULTS =
      List.of(
          Fault.KILL_A,
          Fault.KILL_B,
          Fault.KILL_C,
          Fault.KILL_SOON,
          Fault.KILL_SOON,
          Fault.CUT_POWER_SOON,
          Fault.CUT_ALL_POWER,
          Fault.FAIL_A_CALL_SOON,
          Fault.CUT_LINK,
          Fault.LOSE_ZOOKEEPER);

  enum Kind {
    HANDOVER,
    REPLICA,
    TAKEOVER
  }

  Kind kind() {
    return switch (random().nextInt(4)) {
      case 0 -> Kind.REPLICA;
      case 1 -> Kind.TAKEOVER;
      default -> Kind.HANDOVER;
    };
  }

  Simulation simulation() {
    SplittableRandom random = random().split();
    return switch (kind()) {
      case HANDOVER -> Run.of(pick(List.of(Scenario.values()), random), seed);
      case REPLICA -> new ReplicaRun(pick(REPLICA_STORIES, random), seed);
      case TAKEOVER -> new ReplicaRun(Story.WAS_TAKEN_OVER, seed);
    };
  }

  /** Each fault arms the next, which may so strike while an agent is recovering from the last. */
  void armFaults(World world) {
    armFaults(world, new SplittableRandom(~seed), MAX_FAULTS);
  }

  private void armFaults(World world, SplittableRandom random, int count) {
    if (count > 0) {
      world.strike(
          random.nextInt(MAX_STEPS_BETWEEN_FAULTS),
          _ -> {
            armFaults(world, random, count - 1);
            strike(world, random);
          });
    }
  }

  private void strike(World world, SplittableRandom random) {
    boolean isRare = random.nextInt(20) == 0;
    if (isRare && kind() != Kind.HANDOVER) {
      world.note("the owner is lost");
      ReplicaRun.loseOwnerNow(world);
    } else {
      Fault fault = isRare ? Fault.KILL_AND_RECOVER_OFFLINE : pick(FAULTS, random);
      world.note(fault.name());
      fault.strike.accept(world);
    }
  }

  private SplittableRandom random() {
    return new SplittableRandom(seed);
  }

  private static <T> T pick(List<T> choices, SplittableRandom random) {
    return choices.get(random.nextInt(choices.size()));
  }
}
