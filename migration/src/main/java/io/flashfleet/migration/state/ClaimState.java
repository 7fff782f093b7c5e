package io.flashfleet.migration.state;

import io.flashfleet.Internal;

/** What a {@link Claim} says of its image. The claim stores this as three fields. */
@Internal
public sealed interface ClaimState {
  /** Whether some flash may hold data that the image lacks. */
  default boolean isDirty() {
    return this instanceof Dirty || this instanceof TakingOver;
  }

  /** The image holds all of its disk's data. */
  record Clean() implements ClaimState {}

  /** The owner's flash may hold data that the image lacks. */
  record Dirty() implements ClaimState {}

  /**
   * Dirty, and an agent has begun to write a replica's blocks to the image.
   *
   * @param isUnlocked whether it may still be writing, though it does not hold the image's lock
   */
  record TakingOver(String agent, boolean isUnlocked) implements ClaimState {}

  /** The disk has given the image up. The claim stays to tell a host that it had overridden. */
  record Lifted() implements ClaimState {}
}
