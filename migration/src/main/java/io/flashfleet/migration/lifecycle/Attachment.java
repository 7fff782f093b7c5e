package io.flashfleet.migration.lifecycle;

import io.flashfleet.cache.CachedDisk;
import io.flashfleet.cache.DiskOptions;
import io.flashfleet.cache.LayerSummary;
import io.flashfleet.migration.handover.OutgoingCaches;
import io.flashfleet.migration.incoming.IncomingCache;
import io.flashfleet.migration.ownership.DiskOwnership;
import io.flashfleet.migration.ownership.Fleet;
import io.flashfleet.migration.ownership.LocalStorage;
import io.flashfleet.migration.ownership.MoveAttempt;
import io.flashfleet.migration.ownership.OwnershipEvent.Detach;
import io.flashfleet.migration.ownership.OwnershipEvent.Forget;
import io.flashfleet.migration.ownership.OwnershipState;
import io.flashfleet.migration.ownership.OwnershipState.Awaiting;
import io.flashfleet.migration.ownership.OwnershipState.Away;
import io.flashfleet.migration.ownership.OwnershipState.Detached;
import io.flashfleet.migration.ownership.OwnershipState.Offering;
import io.flashfleet.migration.ownership.OwnershipState.Owning;
import io.flashfleet.migration.ownership.StoredDisk;
import io.flashfleet.migration.ownership.StoredDisk.FrozenLayer;
import io.flashfleet.migration.registry.Ownership;
import io.flashfleet.migration.serving.GuestDevice;
import io.flashfleet.migration.serving.ImageStore;
import io.flashfleet.migration.serving.ServedDisk;
import io.flashfleet.migration.state.DiskSpec;
import io.flashfleet.migration.transfer.BestEffort;
import io.flashfleet.migration.transfer.Clock;
import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.StorageException.Kind;
import java.io.IOException;
import java.time.Duration;
import java.util.List;
import java.util.Optional;
import java.util.function.LongConsumer;
import java.util.function.UnaryOperator;

/** What an operator does to a disk on one host: attach, set, drain and detach. */
public record Attachment(
    DiskOwnership ownership,
    ServedDisk served,
    OutgoingCaches outgoingCaches,
    LocalStorage storage,
    ImageStore images,
    Fleet fleet,
    Clock clock) {
  private static final long RETIREMENT_POLL_NS = Duration.ofMillis(20).toNanos();
  private static final int RETIREMENT_POLLS = 100;

  /** Attaches the disk. {@code strays} are layers with its image's dirty data and no record. */
  public void attach(DiskSpec spec, boolean discardDirty, List<LayerSummary> strays)
      throws IOException {
    images.requireReplicable(spec);
    Acquisition acquisition = new Acquisition(ownership, served, storage, images, fleet);
    StoredDisk before = ownership.find();
    if (before != null && before.state() instanceof Detached) {
      forget(before);
    } else if (before != null
        && !(before.state() instanceof Away && before.frozenLayers().isEmpty())) {
      throw acquisition.taken(ownership.ownerOf(before));
    }
    if (!strays.isEmpty() && !discardDirty) {
      throw new StorageException(
          Kind.IN_USE,
          "this flash holds dirty data of %s that the state directory does not know; stop the agent and run `recover`, or attach with --discard-dirty"
              .formatted(spec.image()));
    }
    images.requireOneBase(spec);
    acquisition.claim(spec, before, discardDirty);
    try {
      for (LayerSummary stray : strays) {
        storage.forgetLayer(stray.name());
      }
      served.serve();
    } catch (IOException e) {
      BestEffort.run(name(), this::leave);
      throw e;
    }
  }

  public void setOptions(UnaryOperator<DiskOptions> change) throws IOException {
    StoredDisk disk = ownership.owned();
    DiskOptions options = change.apply(disk.options());
    images.requireReplicable(disk.spec().withOptions(options));
    boolean writeBack = options.mode().writesBack();
    if (writeBack || disk.mayBeDirty()) {
      storage.refuseIfFlashFailed();
    }
    served.serve();
    if (writeBack && !ownership.owned().mayBeDirty()) {
      ownership.save(ownership.owned().withMayBeDirty(true));
    }
    if (writeBack) {
      served.image.updateClaim();
    }
    if (options.replicas() == 0) {
      served.running.dropMirror();
    }
    ownership.save(
        ownership
            .owned()
            .withSpec(disk.spec().withOptions(options), ownership.owned().sizeBytes()));
    served.image.republish(ownership.owned());
    served.running.keepMirror();
  }

  /** Drains without the control lock, so that the disk may move or be changed meanwhile. */
  public void drain(LongConsumer remainingBytes) throws IOException {
    while (true) {
      if (!(ownership.query(this::openForDrain).orElse(null) instanceof CachedDisk cached)) {
        return;
      }
      try {
        drain(cached, remainingBytes);
        served.image.recordVersion();
        return;
      } catch (IOException e) {
        // If the image was closed or has changed, the next round reopens it or reports why not.
        boolean isClosed =
            ownership.state() instanceof OwnershipState.Owner
                && !cached.equals(served.export.cached());
        if (!isClosed && !served.image.isStaleAfterFailure()) {
          throw e;
        }
      }
    }
  }

  /** Returns nothing if the image has been handed back, and so holds everything. */
  private Optional<CachedDisk> openForDrain() throws IOException {
    ownership.owned();
    if (served.image.isHandedBack()) {
      return Optional.empty();
    }
    served.image.check();
    CachedDisk cached = served.serve();
    served.registration.confirm();
    return Optional.of(cached);
  }

  private void drain(CachedDisk cached, LongConsumer remainingBytes) throws IOException {
    if (served.incoming.latest() instanceof IncomingCache arrival
        && ownership.owned().arrival() != null) {
      arrival.collectAll(remote -> remainingBytes.accept(remote + cached.stats().dirtyBytes()));
    }
    cached.drain(remainingBytes);
  }

  /** Whether the image holds everything, and no write can change that. */
  public boolean canNoteClean(StoredDisk disk, CachedDisk cached, boolean writesHaveEnded) {
    return disk.isOwner()
        && disk.mayBeDirty()
        && (writesHaveEnded || !disk.options().mode().writesBack())
        && served.incoming.remoteDirtyBytes() == 0
        && cached.stats().dirtyBytes() == 0
        && storage.cache().failure() == null;
  }

  public void noteClean(CachedDisk cached) throws IOException {
    // A write that began in write-back mode may have yet to make its blocks dirty.
    served.export.liveDevice().awaitRequests();
    cached.drain(_ -> {});
    cached.sync();
    ownership.save(ownership.owned().withMayBeDirty(false));
    served.image.updateClaim();
  }

  /** Stops serving because the agent is stopping. */
  public void close() throws IOException {
    GuestDevice device = served.export.device();
    CachedDisk cached = device == null ? null : device.hold();
    try {
      if (cached != null && canNoteClean(ownership.owned(), cached, true)) {
        noteClean(cached);
      }
    } finally {
      if (cached != null) {
        served.close(cached);
      }
      served.shut(Kind.SHUT_DOWN, "the agent is stopping");
      outgoingCaches.close();
    }
  }

  public void detach(LongConsumer remainingBytes) throws IOException {
    refuseIfBusy();
    if (ownership.stored().isOwner()) {
      drain(remainingBytes);
    }
    ownership.locked(
        () -> {
          refuseIfBusy();
          if (ownership.stored().isOwner()) {
            leaveDrained();
          } else {
            served.erase(new Forget());
          }
        });
    awaitRetirement();
  }

  private void leaveDrained() throws IOException {
    if (served.image.isHandedBack()) {
      leave();
      return;
    }

    CachedDisk cached = served.serve();
    if (served.incoming.remoteDirtyBytes() > 0) {
      throw new StorageException(Kind.IN_USE, "disk " + name() + " moved meanwhile; try again");
    }
    GuestDevice device = served.export.liveDevice();
    device.hold();
    try {
      // A client may have come and gone since the first drain.
      cached.drain(_ -> {});
      ownership.apply(new Detach());
    } finally {
      BestEffort.close(cached);
    }
    leave();
  }

  public void refuseIfBusy() throws IOException {
    StoredDisk disk = ownership.stored();
    switch (disk.state()) {
      case Offering offering -> throw offering.move().inProgress();
      case Awaiting _ ->
          throw new StorageException(
              Kind.IN_USE, "disk " + name() + " is only expected here; cancel with `disk release`");
      case Away away when !disk.frozenLayers().isEmpty() ->
          throw new StorageException(
              Kind.IN_USE,
              "agent %s still needs blocks of disk %s from here; drain it there, or give them up with --discard-dirty"
                  .formatted(away.owner().name(), name()));
      case Owning _ when served.export.isInUse() ->
          throw new StorageException(
              Kind.IN_USE, "disk " + name() + " is in use; stop its VM or NBD client first");
      default -> {}
    }
  }

  /** Detaches whatever state the disk is in, and loses what the image does not hold. */
  public void discard() throws IOException {
    ownership.locked(
        () -> {
          StoredDisk disk = ownership.peek();
          if (disk == null) {
            discardWithoutRecord();
            return;
          }
          if (disk.state() instanceof Awaiting awaiting) {
            MoveAttempt move = awaiting.move();
            BestEffort.run(name(), () -> fleet.peer(move.peer()).withdraw(move.ref()));
          }
          if (disk.isOwner() || disk.state() instanceof Detached) {
            leave();
          } else {
            forgetLayers(disk);
            served.erase(new Forget());
          }
        });
    awaitRetirement();
  }

  /** Clears up after an unreadable record, or an attach that was cut short. */
  private void discardWithoutRecord() throws IOException {
    boolean hadFile = storage.state().diskNames().contains(name());
    served.erase(new Forget());
    Optional<Ownership> mine = registeredHere();
    mine.ifPresent(ownership -> fleet.registry().retire(name(), ownership.epoch()));
    if (!hadFile && mine.isEmpty()) {
      throw DiskOwnership.notAttached(name());
    }
  }

  private Optional<Ownership> registeredHere() throws IOException {
    return fleet.registry().ownerOf(name()).filter(o -> o.owner().equals(fleet.name()));
  }

  private void leave() throws IOException {
    if (ownership.find() instanceof StoredDisk disk) {
      ownership.apply(new Detach());
      forget(disk);
    }
  }

  /** Removes every trace of a detached disk but its record. It can be repeated. */
  private void forget(StoredDisk disk) throws IOException {
    forgetLayers(disk);
    fleet.registry().retire(name(), disk.epoch());
    // A failure here is harmless: the list of replicas is ignored once the claim is gone.
    BestEffort.run(name(), () -> fleet.dissolveReplicas(disk));
    served.image.liftClaim(disk);
    BestEffort.run(name(), () -> served.registration.lift(disk));
  }

  public void forgetLayers(StoredDisk disk) throws IOException {
    served.shut(Kind.NOT_PERMITTED, "disk " + name() + " was detached");
    for (FrozenLayer frozenLayer : disk.frozenLayers()) {
      outgoingCaches.settle(frozenLayer.move().ref());
    }
    outgoingCaches.close();
    if (served.incoming.latest() instanceof IncomingCache arrival && disk.arrival() != null) {
      arrival.abandonLoans();
    }
    storage.forgetLayer(disk.layer());
    storage.state().deleteLoans(name(), disk.epoch());
  }

  /** Removes a detached disk's record, once ZooKeeper no longer names this host. */
  public void retire() throws IOException {
    ownership.locked(
        () -> {
          if (ownership.peek() instanceof StoredDisk disk
              && disk.state() instanceof Detached
              && fleet.registry().isConnected()) {
            forget(disk);
            if (fleet.registry().ownerOf(name()).filter(o -> o.epoch() <= disk.epoch()).isEmpty()) {
              served.erase(new Forget());
            }
          }
        });
  }

  /** Waits briefly until ZooKeeper knows of the detach, so that another host can attach at once. */
  private void awaitRetirement() {
    for (int i = 0; i < RETIREMENT_POLLS && fleet.registry().isConnected(); i++) {
      if (!BestEffort.run(name(), this::retire) || !(ownership.state() instanceof Detached)) {
        return;
      }
      clock.sleep(RETIREMENT_POLL_NS);
    }
  }

  private String name() {
    return ownership.name();
  }
}
