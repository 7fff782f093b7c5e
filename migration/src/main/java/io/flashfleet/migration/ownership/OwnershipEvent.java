package io.flashfleet.migration.ownership;

import io.flashfleet.migration.state.DiskSpec;
import java.util.UUID;

/** Something that may change a disk's {@link OwnershipState} on this host. */
public sealed interface OwnershipEvent {
  /** An operator attaches an image. */
  record Attach(DiskSpec spec, UUID id, long sizeBytes, long epoch, UUID flash)
      implements OwnershipEvent {}

  /** This host has completed the image of a disk whose owner is lost, and attaches it anew. */
  record TakeOver(Attach as) implements OwnershipEvent {}

  /** The disk's VM has stopped or left. */
  record Release() implements OwnershipEvent {}

  /** A VM or client wants a released disk again. */
  record Resume() implements OwnershipEvent {}

  /** On the source: a destination asks for the disk. */
  record Offer(MoveAttempt move) implements OwnershipEvent {}

  /** On the source: the move is given up. */
  record CancelOffer(MoveAttempt move) implements OwnershipEvent {}

  /** On the source: the destination asks for the grant, and the layer has been frozen for it. */
  record Grant(MoveAttempt move, boolean wasDirty) implements OwnershipEvent {}

  /** On the destination: the source has offered the disk. */
  record Expect(MoveAttempt move, DiskSpec spec, UUID id, long sizeBytes, UUID flash)
      implements OwnershipEvent {}

  /** On the destination: an operator gives the move another rate limit. */
  record SetRate(MoveAttempt move) implements OwnershipEvent {}

  /** On the destination: the move is cancelled. */
  record Withdraw(MoveAttempt move) implements OwnershipEvent {}

  /** On the destination: the grant has arrived, with the disk as it then was. */
  record Granted(MoveAttempt move, DiskSpec spec, long sizeBytes, UUID flash, boolean mayBeDirty)
      implements OwnershipEvent {}

  /** On the destination: the source says that the offer is gone. */
  record OfferGone(MoveAttempt move) implements OwnershipEvent {}

  /** Offline recovery has written the dirty data of an epoch to the image. */
  record Recover(long epoch) implements OwnershipEvent {}

  /** An operator detaches the disk. */
  record Detach() implements OwnershipEvent {}

  /** The image's claim shows that another host took the disk over at an epoch. */
  record Superseded(long epoch) implements OwnershipEvent {}

  /** Nothing is left of a disk that this host does not own. */
  record Forget() implements OwnershipEvent {}
}
