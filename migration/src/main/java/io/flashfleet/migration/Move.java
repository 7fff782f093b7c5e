package io.flashfleet.migration;

import io.flashfleet.v1.LoanedSectors;
import io.flashfleet.v1.MoveRef;

/**
 * One attempt to move a disk, as either end records it.
 *
 * @param epoch the epoch at which the source owns the disk
 * @param peer the other end
 */
record Move(String id, String disk, long epoch, Agent peer, Strategy strategy, long rate) {
  /** Names this move in a call to the other end. */
  MoveRef ref() {
    return MoveRef.newBuilder()
        .setAgent(peer.name())
        .setDisk(disk)
        .setEpoch(epoch)
        .setMoveId(id)
        .build();
  }

  /** Names the other end as a holder of this move's blocks. */
  LoanedSectors lender() {
    return LoanedSectors.newBuilder().setMove(ref()).setAddress(peer.address()).build();
  }

  boolean is(MoveRef ref) {
    return id.equals(ref.getMoveId()) && epoch == ref.getEpoch();
  }

  Move withRate(long rate) {
    return new Move(id, disk, epoch, peer, strategy, rate);
  }

  Move withPeer(Agent peer) {
    return new Move(id, disk, epoch, peer, strategy, rate);
  }
}
