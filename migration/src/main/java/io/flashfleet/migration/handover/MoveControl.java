package io.flashfleet.migration.handover;

import io.flashfleet.migration.MigrationInfo;
import io.flashfleet.migration.MoveOptions;
import io.flashfleet.migration.incoming.IncomingCache;
import io.flashfleet.migration.ownership.DiskOwnership;
import io.flashfleet.migration.ownership.Fleet;
import io.flashfleet.migration.ownership.MoveAttempt;
import io.flashfleet.migration.ownership.OwnershipEvent.SetRate;
import io.flashfleet.migration.ownership.OwnershipState;
import io.flashfleet.migration.ownership.OwnershipState.Awaiting;
import io.flashfleet.migration.ownership.OwnershipState.Away;
import io.flashfleet.migration.ownership.OwnershipState.Offering;
import io.flashfleet.migration.ownership.OwnershipState.Owner;
import io.flashfleet.migration.ownership.StoredDisk;
import io.flashfleet.migration.registry.AgentInfo;
import io.flashfleet.migration.serving.ServedDisk;
import io.flashfleet.migration.transfer.LinkException;
import io.flashfleet.migration.transfer.RateLimit;
import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.StorageException.Kind;
import io.flashfleet.v1.InviteRequest;
import io.flashfleet.v1.PaceRequest;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import org.jspecify.annotations.Nullable;

/** What an operator does to a disk's move, on either host: start, list, limit and cancel it. */
public record MoveControl(
    DiskOwnership ownership,
    ServedDisk served,
    HandoverSource source,
    HandoverDestination destination,
    OutgoingCaches outgoingCaches,
    Fleet fleet) {
  /** Asks another agent to come and take this disk, which must not be in use. */
  public void start(String toAgent, MoveOptions options) throws IOException {
    ownership.owned();
    if (toAgent.equals(fleet.name())) {
      throw new StorageException(
          Kind.INVALID, "disk " + name() + " is already on agent " + toAgent + "; name another");
    }
    source.refuseIfInUse();
    AgentInfo to =
        fleet
            .registry()
            .agent(toAgent)
            .orElseThrow(
                () ->
                    new StorageException(
                        Kind.NOT_FOUND,
                        "there is no agent " + toAgent + "; check its --name and --zookeeper"));
    InviteRequest.Builder invitation =
        InviteRequest.newBuilder().setDisk(name()).setSource(fleet.self().encode());
    if (options.strategy() != null) {
      invitation.setStrategy(options.strategy().encode());
    }
    if (options.rate() != null) {
      invitation.setRateBytesPerSecond(RateLimit.checked(options.rate()));
    }
    fleet.peers().find(to.name(), to.address()).invite(invitation.build());
  }

  public void cancel() throws IOException {
    OwnershipState state = ownership.stored().state();
    refuseIfAVmIsArriving(state);
    IncomingCache arrival = served.incoming.latest();
    boolean cancelled =
        switch (state) {
          case Offering offer -> {
            source.withdraw(offer.move().ref());
            yield ownership.stored().isOwner();
          }
          case Awaiting _ -> {
            ownership.locked(destination::withdraw);
            yield !(ownership.state() instanceof Owner);
          }
          default -> arrival != null && arrival.stopWarming();
        };
    if (!cancelled) {
      throw new StorageException(
          Kind.INVALID,
          "disk %s has no move that can be cancelled: after a handover its dirty data must follow, so move it back instead"
              .formatted(name()));
    }
  }

  /** Cancelling does not stop QEMU's migration, whose guest would then arrive with no disk. */
  private void refuseIfAVmIsArriving(OwnershipState state) throws IOException {
    if (state instanceof Offering offer && isInUseAtDestination(offer.move())) {
      throw vmIsArriving(offer.move().peer().name());
    }
    if (state instanceof OwnershipState.Expecting && served.export.isInUse()) {
      throw vmIsArriving(fleet.name());
    }
  }

  private boolean isInUseAtDestination(MoveAttempt move) throws IOException {
    try {
      return fleet.peer(move.peer()).check(move.ref()).getInUse();
    } catch (LinkException e) {
      // If the destination cannot be reached, the operator must still be able to cancel.
      return false;
    }
  }

  private StorageException vmIsArriving(String agent) {
    return new StorageException(
        Kind.IN_USE,
        "a VM on agent %s has disk %s open, and would be left without it; abort the VM's migration (`virsh domjobabort`), or run `disk release %s` there"
            .formatted(agent, name(), name()));
  }

  /** Sets the rate of the move here, or has the destination set that of the move away. */
  public void setRate(long rate) throws IOException {
    StoredDisk disk = ownership.stored();
    MoveAttempt away = null;
    if (disk.state() instanceof Offering offer) {
      away = offer.move();
    } else if (disk.state() instanceof Away && !disk.frozenLayers().isEmpty()) {
      away = disk.frozenLayers().getLast().move();
    }
    if (away == null) {
      pace(null, rate);
    } else {
      fleet
          .peer(away.peer())
          .pace(PaceRequest.newBuilder().setMove(away.ref()).setRateBytesPerSecond(rate).build());
      for (OutgoingCache outgoing : outgoingCaches.all()) {
        if (outgoing.move().id().equals(away.id())) {
          outgoing.noteRate(rate);
        }
      }
    }
  }

  /** Sets the rate of the move here, which must have the given id if there is one. */
  public void pace(@Nullable String moveId, long rate) throws IOException {
    ownership.locked(
        () -> {
          StoredDisk disk = ownership.stored();
          MoveAttempt move =
              disk.state() instanceof OwnershipState.Expecting e ? e.move() : disk.arrival();
          if (move == null || (moveId != null && !moveId.equals(move.id()))) {
            throw new StorageException(
                Kind.NOT_FOUND,
                "disk " + name() + " is not moving; `migration list` shows those that are");
          }
          if (disk.isOwner()) {
            ownership.save(disk.withArrival(move.withRate(rate)));
          } else {
            ownership.apply(new SetRate(move.withRate(rate)));
          }
          if (served.incoming.latest() instanceof IncomingCache arrival) {
            arrival.limit().setRate(rate);
          }
        });
  }

  public List<MigrationInfo> list() {
    List<MigrationInfo> infos = new ArrayList<>(outgoingCaches.infos());
    if (served.incoming.latest() instanceof IncomingCache arrival) {
      infos.add(arrival.info());
    }
    return infos;
  }

  private String name() {
    return ownership.name();
  }
}
