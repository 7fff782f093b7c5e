package io.flashfleet.migration.ownership;

import io.flashfleet.migration.Strategy;
import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.StorageException.Kind;
import io.flashfleet.v1.LoanedSectors;
import io.flashfleet.v1.MoveRef;

/**
 * One attempt to move a disk, as either end records it.
 *
 * @param epoch the epoch at which the source owns the disk
 * @param peer the other end
 */
public record MoveAttempt(
    String id, String disk, long epoch, AgentAddress peer, Strategy strategy, long rate) {
  /** Names this move in a call to the other end. */
  public MoveRef ref() {
    return MoveRef.newBuilder()
        .setAgent(peer.name())
        .setDisk(disk)
        .setEpoch(epoch)
        .setMoveId(id)
        .build();
  }

  /** Names the other end as the lender: the host to fetch this move's dirty blocks from. */
  public LoanedSectors lender() {
    return LoanedSectors.newBuilder().setMove(ref()).setAddress(peer.address()).build();
  }

  public boolean is(MoveRef ref) {
    return id.equals(ref.getMoveId()) && epoch == ref.getEpoch();
  }

  public MoveAttempt withRate(long rate) {
    return new MoveAttempt(id, disk, epoch, peer, strategy, rate);
  }

  public MoveAttempt withPeer(AgentAddress peer) {
    return new MoveAttempt(id, disk, epoch, peer, strategy, rate);
  }

  /** The refusal for a command that cannot run beside this move. */
  public StorageException inProgress() {
    return new StorageException(
        Kind.IN_USE,
        "disk %s is moving to agent %s; wait, or run `migration cancel %s`"
            .formatted(disk, peer.name(), disk));
  }
}
