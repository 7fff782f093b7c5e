package io.flashfleet.migration.ownership;

import com.fasterxml.jackson.annotation.JsonSubTypes;
import com.fasterxml.jackson.annotation.JsonSubTypes.Type;
import com.fasterxml.jackson.annotation.JsonTypeInfo;

/**
 * What one host is to one disk. Only {@link OwnershipTransitions} makes a state. Each is stored
 * under the name given here, before it takes effect.
 */
@JsonTypeInfo(use = JsonTypeInfo.Id.NAME, property = "state")
@JsonSubTypes({
  @Type(value = OwnershipState.Owning.class, name = "owning"),
  @Type(value = OwnershipState.Offering.class, name = "offering"),
  @Type(value = OwnershipState.Expecting.class, name = "expecting"),
  @Type(value = OwnershipState.Withdrawing.class, name = "withdrawing"),
  @Type(value = OwnershipState.Away.class, name = "away"),
  @Type(value = OwnershipState.Detached.class, name = "detached")
})
public sealed interface OwnershipState {
  /** This host alone may write the image. */
  sealed interface Owner extends OwnershipState {
    /** Whether the VM has stopped, so that dirty data should go to the image. */
    boolean released();
  }

  /** Another host has offered the disk, and may already have granted it. */
  sealed interface Awaiting extends OwnershipState {
    MoveAttempt move();
  }

  /** No other host has asked for the disk. */
  record Owning(boolean released) implements Owner {}

  /** A destination has asked for the disk, and gets it when it asks for the grant. */
  record Offering(MoveAttempt move, boolean released) implements Owner {}

  /** This host will ask for the grant when its guest first writes. */
  record Expecting(MoveAttempt move) implements Awaiting {}

  /** The move was cancelled here, and the source has yet to confirm that. */
  record Withdrawing(MoveAttempt move) implements Awaiting {}

  /** The disk has left. Callers are sent on to its next owner, even if ZooKeeper is behind. */
  record Away(AgentAddress owner) implements OwnershipState {}

  /** The disk is detached, but the flash, the claim or ZooKeeper may still know it. */
  record Detached() implements OwnershipState {}
}
