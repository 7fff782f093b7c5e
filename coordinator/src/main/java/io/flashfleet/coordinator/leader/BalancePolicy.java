package io.flashfleet.coordinator.leader;

import io.flashfleet.coordinator.plan.Threshold;
import java.time.Duration;

/**
 * When and how fast the leader moves VMs.
 *
 * @param automatic whether it acts on overloads unasked, or only advises
 * @param windows how many demand windows an overload must last
 * @param coolDown how long a VM stays put after a move
 * @param backOff how long it stays put after a failed one; doubled by each further failure
 * @param maxMoves how many moves may run at once
 */
public record BalancePolicy(
    boolean automatic,
    Threshold threshold,
    int windows,
    Duration coolDown,
    Duration backOff,
    int maxMoves,
    Duration moveTimeout) {

  private static final int MAX_DOUBLINGS = 6;

  public BalancePolicy {
    if (windows < 1) {
      throw new IllegalArgumentException("--overload-windows must be at least 1");
    }
    if (maxMoves < 1 || maxMoves > Agenda.MAX_MOVES) {
      throw new IllegalArgumentException("--max-moves must be from 1 to " + Agenda.MAX_MOVES);
    }
    if (!backOff.isPositive() || !moveTimeout.isPositive()) {
      throw new IllegalArgumentException("--back-off and --move-timeout must be above 0");
    }
  }

  Duration backOffAfter(int failures) {
    return backOff.multipliedBy(1L << Math.min(failures - 1, MAX_DOUBLINGS));
  }

  /** How long after a back-off has ended a new failure still doubles the next one. */
  Duration memory() {
    return backOffAfter(MAX_DOUBLINGS + 1);
  }
}
