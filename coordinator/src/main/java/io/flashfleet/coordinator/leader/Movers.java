package io.flashfleet.coordinator.leader;

import io.flashfleet.v1.MoveOrder;
import io.flashfleet.v1.MoveOutcome;

/** The agents' side of a move. */
@FunctionalInterface
public interface Movers {
  /**
   * Gives the agent at an address an order, or asks after one that it already has.
   *
   * @throws StatusRuntimeException if the agent does not answer, or refuses
   */
  MoveOutcome order(String address, MoveOrder order);
}
