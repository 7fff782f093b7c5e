package io.flashfleet.migration.replica;

import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.StorageException.Kind;

/** The state of a replica on the host that keeps it. An event returns the next state, or throws. */
sealed interface ReplicaState {
  /** No block of the replica is known to be bad. */
  sealed interface Sound extends ReplicaState {}

  /** The disk's owner has not started a session since this agent started. */
  record Idle() implements Sound {}

  /** The owner has a session, and {@code sequence} numbers the last shipment that was stored. */
  record Receiving(long token, long sequence) implements Sound {}

  /** A block is bad on flash. The rest can be read, but shipments fail so that it is replaced. */
  record Damaged(Sound session) implements ReplicaState {}

  /** The replica has been deleted. */
  record Freed() implements ReplicaState {}

  default ReplicaState startSession(long token) throws StorageException {
    return switch (this) {
      case Sound _ -> new Receiving(token, 0);
      case Damaged _ -> new Damaged(new Receiving(token, 0));
      case Freed _ -> throw noSuchReplica();
    };
  }

  default ReplicaState receive(long token, long sequence) throws StorageException {
    return switch (this) {
      case Receiving now when now.token == token && now.sequence + 1 == sequence ->
          new Receiving(token, sequence);
      case Damaged(Receiving now) when now.token == token && now.sequence + 1 == sequence ->
          throw badBlock();
      case Sound _, Damaged _ ->
          throw new StorageException(Kind.NOT_FOUND, "the replica's session has ended");
      case Freed _ -> throw noSuchReplica();
    };
  }

  default ReplicaState findBadBlock() {
    return this instanceof Sound session ? new Damaged(session) : this;
  }

  static StorageException noSuchReplica() {
    return new StorageException(Kind.NOT_FOUND, "it does not have the replica");
  }

  static StorageException badBlock() {
    return new StorageException(Kind.IO, "a block of the replica is bad on its flash");
  }
}
