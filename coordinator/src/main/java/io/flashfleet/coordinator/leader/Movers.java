package io.flashfleet.coordinator.leader;

import io.flashfleet.v1.MoveOrder;
import io.flashfleet.v1.MoveOutcome;

/** Sends the leader's move orders to agents. */
@FunctionalInterface
public interface Movers {
  /**
   * Gives the agent at an address an order, or asks for the outcome of one that it has.
   *
   * @throws StatusRuntimeException if the agent does not answer, or refuses
   */
  MoveOutcome order(String address, MoveOrder order);
}
