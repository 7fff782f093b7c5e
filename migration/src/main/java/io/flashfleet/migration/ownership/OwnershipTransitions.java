package io.flashfleet.migration.ownership;

import io.flashfleet.migration.ownership.OwnershipEvent.Attach;
import io.flashfleet.migration.ownership.OwnershipEvent.CancelOffer;
import io.flashfleet.migration.ownership.OwnershipEvent.Detach;
import io.flashfleet.migration.ownership.OwnershipEvent.Expect;
import io.flashfleet.migration.ownership.OwnershipEvent.Forget;
import io.flashfleet.migration.ownership.OwnershipEvent.Grant;
import io.flashfleet.migration.ownership.OwnershipEvent.Granted;
import io.flashfleet.migration.ownership.OwnershipEvent.Offer;
import io.flashfleet.migration.ownership.OwnershipEvent.OfferGone;
import io.flashfleet.migration.ownership.OwnershipEvent.Recover;
import io.flashfleet.migration.ownership.OwnershipEvent.Release;
import io.flashfleet.migration.ownership.OwnershipEvent.Resume;
import io.flashfleet.migration.ownership.OwnershipEvent.SetRate;
import io.flashfleet.migration.ownership.OwnershipEvent.Superseded;
import io.flashfleet.migration.ownership.OwnershipEvent.TakeOver;
import io.flashfleet.migration.ownership.OwnershipEvent.Withdraw;
import io.flashfleet.migration.ownership.OwnershipState.Awaiting;
import io.flashfleet.migration.ownership.OwnershipState.Away;
import io.flashfleet.migration.ownership.OwnershipState.Detached;
import io.flashfleet.migration.ownership.OwnershipState.Expecting;
import io.flashfleet.migration.ownership.OwnershipState.Offering;
import io.flashfleet.migration.ownership.OwnershipState.Owner;
import io.flashfleet.migration.ownership.OwnershipState.Owning;
import io.flashfleet.migration.ownership.OwnershipState.Withdrawing;
import io.flashfleet.migration.ownership.StoredDisk.FrozenLayer;
import io.flashfleet.storage.StorageException;
import java.util.List;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/**
 * The state machine of ownership: one pure function, through which every change of state passes.
 *
 * <pre>
 * event        from                      to            the event's epoch must be
 * Attach       none, Detached, Away (1)  Owning        above the stored one
 * TakeOver     any                       Owning        above the stored one
 * Release      Owning, Offering          the same, released
 * Resume       Owning                    Owning, not released
 * Offer        Owning                    Offering      the stored one
 * CancelOffer  Offering                  Owning        that of the stored move
 * Grant        Offering                  Away (2)      that of the stored move
 * Expect       none, Detached, Away      Expecting (2) no lower than the stored one (3)
 * SetRate      Expecting                 Expecting     that of the stored move
 * Withdraw     Expecting, Withdrawing    Withdrawing   that of the stored move
 * Granted      Expecting, Withdrawing    Owning        that of the stored move
 * OfferGone    Expecting, Withdrawing    none, or Away that of the stored move
 * Recover      Owning, Offering          the same, clean  the stored one
 * Detach       Owning, Offering, Detached  Detached
 * Superseded   any but none              none          no lower than the stored one
 * Forget       any but Owning, Offering  none
 *
 * (1) once it keeps no frozen layer  (2) at the next epoch  (3) if it is the same attachment
 * </pre>
 *
 * <p>There are never two owners, because a source is Away before its grant leaves it, grants an
 * epoch to one move only, and a destination owns nothing without a grant. There is always one to
 * come, because a destination gives a move up only on the source's word, and a source repeats a
 * grant for as long as it is asked. The price is that a host which dies between the two keeps the
 * disk from being written until it returns.
 */
public final class OwnershipTransitions {
  private OwnershipTransitions() {}

  /**
   * Returns the record that follows an event. Null stands for a disk that has no record.
   *
   * @throws StorageException if the event is for another epoch or move than the stored one
   * @throws IllegalStateException if the state rules the event out, which callers check first
   */
  public static @Nullable StoredDisk apply(@Nullable StoredDisk disk, OwnershipEvent event)
      throws StorageException {
    if (disk == null) {
      return switch (event) {
        case Attach e -> attached(e);
        case TakeOver e -> attached(e.as());
        case Expect e -> expected(e, List.of());
        case Forget _ -> null;
        default -> throw new IllegalStateException("a disk with no record rules out " + event);
      };
    }
    if (!hasRightEpoch(disk, event)) {
      throw new StorageException(
          StorageException.Kind.NOT_PERMITTED,
          "disk %s is at epoch %d here, and the request is for another epoch or move; if a state directory was restored from a backup, detach the disk there with --discard-dirty"
              .formatted(disk.spec().name(), disk.epoch()));
    }
    OwnershipState state = disk.state();
    boolean hasLeft = state instanceof Away || state instanceof Detached;
    return switch (event) {
      case Attach e when state instanceof Detached || (hasLeft && disk.frozenLayers().isEmpty()) ->
          attached(e);
      case TakeOver e -> attached(e.as());
      case Release _ when state instanceof Owning -> in(disk, new Owning(true));
      case Release _ when state instanceof Offering s -> in(disk, new Offering(s.move(), true));
      case Resume _ when state instanceof Owning -> in(disk, new Owning(false));
      case Offer e when state instanceof Owning -> in(disk, new Offering(e.move(), false));
      case CancelOffer _ when state instanceof Offering s -> in(disk, new Owning(s.released()));
      case Grant e when state instanceof Offering -> granted(disk, e);
      case Expect e when hasLeft -> expected(e, disk.frozenLayers());
      case SetRate e when state instanceof Expecting -> in(disk, new Expecting(e.move()));
      case Withdraw e when state instanceof Awaiting -> in(disk, new Withdrawing(e.move()));
      case Granted e when state instanceof Awaiting ->
          in(disk, new Owning(state instanceof Withdrawing))
              .withSpec(e.spec(), e.sizeBytes())
              .withFlash(e.flash())
              .withMayBeDirty(e.mayBeDirty())
              .withArrival(e.move());
      case OfferGone e when state instanceof Awaiting ->
          disk.frozenLayers().isEmpty()
              ? null
              : in(disk, new Away(e.move().peer()), e.move().epoch());
      case Recover _ when state instanceof Owner -> disk.withMayBeDirty(false);
      case Detach _ when state instanceof Owner || state instanceof Detached ->
          in(disk, new Detached());
      case Superseded _ -> null;
      case Forget _ when !(state instanceof Owner) -> null;
      default -> throw new IllegalStateException(state + " rules out " + event);
    };
  }

  private static boolean hasRightEpoch(StoredDisk disk, OwnershipEvent event) {
    return switch (event) {
      case Attach e -> e.epoch() > disk.epoch();
      case TakeOver e -> e.as().epoch() > disk.epoch();
      case Offer e -> e.move().epoch() == disk.epoch();
      case Expect e -> !e.id().equals(disk.id()) || e.move().epoch() >= disk.epoch();
      case CancelOffer e -> isNoOtherMove(disk, e.move());
      case Grant e -> isNoOtherMove(disk, e.move());
      case SetRate e -> isNoOtherMove(disk, e.move());
      case Withdraw e -> isNoOtherMove(disk, e.move());
      case Granted e -> isNoOtherMove(disk, e.move());
      case OfferGone e -> isNoOtherMove(disk, e.move());
      case Recover e -> e.epoch() == disk.epoch();
      case Superseded e -> e.epoch() >= disk.epoch();
      case Release _, Resume _, Detach _, Forget _ -> true;
    };
  }

  private static boolean isNoOtherMove(StoredDisk disk, MoveAttempt move) {
    return switch (disk.state()) {
      case Offering offering -> offering.move().is(move.ref());
      case Awaiting awaiting -> awaiting.move().is(move.ref());
      case Owning _, Away _, Detached _ -> true;
    };
  }

  private static StoredDisk attached(Attach e) {
    return new StoredDisk(
        e.spec(),
        e.id(),
        e.sizeBytes(),
        e.epoch(),
        new Owning(false),
        e.flash(),
        false,
        null,
        List.of());
  }

  private static StoredDisk expected(Expect e, List<FrozenLayer> frozen) {
    long epoch = e.move().epoch() + 1;
    return new StoredDisk(
        e.spec(),
        e.id(),
        e.sizeBytes(),
        epoch,
        new Expecting(e.move()),
        e.flash(),
        false,
        null,
        frozen);
  }

  private static StoredDisk granted(StoredDisk disk, Grant e) {
    FrozenLayer layer =
        new FrozenLayer(e.move(), disk.id(), disk.flash(), e.wasDirty(), disk.arrival() != null);
    return in(disk, new Away(e.move().peer()), disk.epoch() + 1)
        .withArrival(null)
        .withFrozenLayers(Stream.concat(disk.frozenLayers().stream(), Stream.of(layer)).toList());
  }

  private static StoredDisk in(StoredDisk disk, OwnershipState state) {
    return in(disk, state, disk.epoch());
  }

  private static StoredDisk in(StoredDisk d, OwnershipState state, long epoch) {
    return new StoredDisk(
        d.spec(),
        d.id(),
        d.sizeBytes(),
        epoch,
        state,
        d.flash(),
        d.mayBeDirty(),
        d.arrival(),
        d.frozenLayers());
  }
}
