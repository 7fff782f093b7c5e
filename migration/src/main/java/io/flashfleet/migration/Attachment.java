package io.flashfleet.migration;

import io.flashfleet.cache.CachedDisk;
import io.flashfleet.cache.DiskOptions;
import io.flashfleet.cache.LayerSummary;
import io.flashfleet.cache.WriteMode;
import io.flashfleet.migration.StoredDisk.Debt;
import io.flashfleet.migration.Tenure.Awaiting;
import io.flashfleet.migration.Tenure.Away;
import io.flashfleet.migration.Tenure.Detached;
import io.flashfleet.migration.Tenure.Offering;
import io.flashfleet.migration.Tenure.Owning;
import io.flashfleet.migration.registry.Ownership;
import io.flashfleet.migration.state.Claim;
import io.flashfleet.migration.state.DiskSpec;
import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.StorageException.Kind;
import java.io.IOException;
import java.time.Duration;
import java.util.List;
import java.util.Optional;
import java.util.function.LongConsumer;
import java.util.function.UnaryOperator;

/** What an operator does to a disk on one host: attach, set, drain and detach. */
final class Attachment {
  private static final long RETIREMENT_POLL_NS = Duration.ofMillis(20).toNanos();
  private static final int RETIREMENT_POLLS = 100;

  private final LocalDisk local;
  private final HostParts host;
  private final Departures departures;
  private final Acquisition acquisition;
  private final String name;

  Attachment(LocalDisk local, HostParts host, Departures departures) {
    this.local = local;
    this.host = host;
    this.departures = departures;
    acquisition = new Acquisition(local, host);
    name = local.name();
  }

  /**
   * Attaches the disk. {@code strays} hold dirty data of its image, from a forgotten attachment.
   */
  void attach(DiskSpec spec, boolean discardDirty, List<LayerSummary> strays) throws IOException {
    refuseIfUnreplicable(spec, host);
    StoredDisk before = local.find();
    if (before != null && before.tenure() instanceof Detached) {
      forget(before);
    } else if (before != null && !(before.tenure() instanceof Away && before.debts().isEmpty())) {
      throw acquisition.taken(local.ownerOf(before));
    }
    if (!strays.isEmpty() && !discardDirty) {
      throw new StorageException(
          Kind.IN_USE,
          "this flash holds dirty data of %s that the state directory does not know; stop the agent and run `recover`, or attach with --discard-dirty"
              .formatted(spec.image()));
    }
    host.images().requireOneBase(spec);
    acquisition.claim(spec, before, discardDirty);
    try {
      for (LayerSummary stray : strays) {
        host.forgetLayer(stray.name());
      }
      local.serve();
    } catch (IOException e) {
      new Retry(host.clock(), name).attempt(this::leave);
      throw e;
    }
  }

  void setOptions(UnaryOperator<DiskOptions> change) throws IOException {
    StoredDisk disk = local.owned();
    IOException failure = host.cache().failure();
    DiskOptions options = change.apply(disk.spec().options());
    refuseIfUnreplicable(disk.spec().withOptions(options), host);
    boolean writeBack = options.mode() == WriteMode.WRITE_BACK;
    if (failure != null && (writeBack || disk.mayBeDirty())) {
      throw new StorageException(Kind.IO, flashFailed(failure));
    }
    local.serve();
    if (writeBack && !local.owned().mayBeDirty()) {
      local.save(local.owned().withMayBeDirty(true));
    }
    if (writeBack) {
      local.updateClaim();
    }
    if (options.replicas() == 0) {
      local.running.dropMirror();
    }
    local.save(local.owned().withSpec(disk.spec().withOptions(options), local.owned().sizeBytes()));
    local.image.republish(local.owned());
    local.running.keepMirror();
  }

  static void refuseIfUnreplicable(DiskSpec spec, HostParts host) throws IOException {
    if (spec.options().replicas() > 0 && !Claim.isPossible(spec.image())) {
      host.images().check(spec);
      throw new StorageException(
          Kind.UNSUPPORTED,
          "the list of current replicas lies beside the image, and %s is not a file in a directory that the agent can write; use such a file, or --replicas 0"
              .formatted(spec.image()));
    }
  }

  static String flashFailed(IOException failure) {
    return "the flash has failed ("
        + failure.getMessage()
        + "); mend it and restart the agent, or detach write-back disks with --discard-dirty";
  }

  /** Drains without the control lock, so that the disk may move or be changed meanwhile. */
  void drain(LongConsumer remainingBytes) throws IOException {
    while (true) {
      if (!(local.query(this::openForDrain).orElse(null) instanceof CachedDisk cached)) {
        return;
      }
      try {
        drain(cached, remainingBytes);
        local.image.recordVersion();
        return;
      } catch (IOException e) {
        // If the image has been closed, or has to be, opening it again gets further or says why
        // not.
        boolean isClosed = local.tenure() instanceof Tenure.Owner && !cached.equals(local.cached());
        if (!isClosed && !local.image.isStaleAfterFailure()) {
          throw e;
        }
      }
    }
  }

  /** Returns nothing if the image has been handed back, and so holds everything. */
  private Optional<CachedDisk> openForDrain() throws IOException {
    local.owned();
    if (local.image.isHandedBack()) {
      return Optional.empty();
    }
    local.image.check();
    CachedDisk cached = local.serve();
    local.registration.confirm();
    return Optional.of(cached);
  }

  private void drain(CachedDisk cached, LongConsumer remainingBytes) throws IOException {
    Arrival arrival = local.arrival();
    if (arrival != null && local.owned().arrival() != null) {
      arrival.collectAll(remote -> remainingBytes.accept(remote + cached.stats().dirtyBytes()));
    }
    cached.drain(remainingBytes);
  }

  /** Whether the image holds everything, and no write can change that. */
  boolean canNoteClean(StoredDisk disk, CachedDisk cached, boolean writesHaveEnded) {
    Arrival arrival = local.arrival();
    return disk.isOwner()
        && disk.mayBeDirty()
        && (writesHaveEnded || disk.spec().options().mode() != WriteMode.WRITE_BACK)
        && (arrival == null || arrival.remoteDirtyBytes() == 0)
        && cached.stats().dirtyBytes() == 0
        && host.cache().failure() == null;
  }

  void noteClean(CachedDisk cached) throws IOException {
    // A write that began in write-back mode may have yet to make its blocks dirty.
    local.liveGate().awaitRequests();
    cached.drain(_ -> {});
    cached.sync();
    local.save(local.owned().withMayBeDirty(false));
    local.updateClaim();
  }

  /** Stops serving because the agent is stopping. */
  void close() throws IOException {
    Gate gate = local.gate();
    CachedDisk cached = gate == null ? null : gate.hold();
    try {
      if (cached != null && canNoteClean(local.owned(), cached, true)) {
        noteClean(cached);
      }
    } finally {
      if (cached != null) {
        local.demand.save(cached);
        LocalDisk.closeQuietly(cached);
      }
      local.close();
      departures.close();
    }
  }

  void detach(LongConsumer remainingBytes) throws IOException {
    refuseIfBusy();
    if (local.stored().isOwner()) {
      drain(remainingBytes);
    }
    local.locked(
        () -> {
          refuseIfBusy();
          if (local.stored().isOwner()) {
            leaveDrained();
          } else {
            local.erase();
          }
        });
    awaitRetirement();
  }

  private void leaveDrained() throws IOException {
    if (local.image.isHandedBack()) {
      leave();
      return;
    }

    CachedDisk cached = local.serve();
    Arrival arrival = local.arrival();
    if (arrival != null && arrival.remoteDirtyBytes() > 0) {
      throw new StorageException(Kind.IN_USE, "disk " + name + " moved meanwhile; try again");
    }
    Gate gate = local.liveGate();
    gate.hold();
    try {
      // A client may have come and gone since the first drain.
      cached.drain(_ -> {});
      local.save(local.owned().withTenure(new Detached()));
    } finally {
      LocalDisk.closeQuietly(cached);
    }
    leave();
  }

  void refuseIfBusy() throws IOException {
    StoredDisk disk = local.stored();
    switch (disk.tenure()) {
      case Offering offering -> throw Source.beingMoved(offering.move());
      case Awaiting _ ->
          throw new StorageException(
              Kind.IN_USE, "disk " + name + " is only expected here; cancel with `disk release`");
      case Away away when !disk.debts().isEmpty() ->
          throw new StorageException(
              Kind.IN_USE,
              "agent %s still needs blocks of disk %s from here; drain it there, or give them up with --discard-dirty"
                  .formatted(away.owner().name(), name));
      case Owning _ when host.exports().isInUse(name) ->
          throw new StorageException(
              Kind.IN_USE, "disk " + name + " is in use; stop its VM or NBD client first");
      default -> {}
    }
  }

  /** Detaches whatever state the disk is in, and loses what the image does not hold. */
  void discard() throws IOException {
    local.locked(
        () -> {
          StoredDisk disk = local.peek();
          if (disk == null) {
            discardWithoutRecord();
            return;
          }
          if (disk.tenure() instanceof Awaiting awaiting) {
            Move move = awaiting.move();
            new Retry(host.clock(), name)
                .attempt(() -> host.peer(move.peer()).withdraw(move.ref()));
          }
          if (disk.isOwner() || disk.tenure() instanceof Detached) {
            leave();
          } else {
            forgetLayers(disk);
            local.erase();
          }
        });
    awaitRetirement();
  }

  /** Clears up after an unreadable record, or an attach that was cut short. */
  private void discardWithoutRecord() throws IOException {
    boolean hadFile = host.state().diskNames().contains(name);
    local.erase();
    Optional<Ownership> mine = registeredHere();
    mine.ifPresent(ownership -> host.registry().retire(name, ownership.epoch()));
    if (!hadFile && mine.isEmpty()) {
      throw LocalDisk.notAttached(name);
    }
  }

  private Optional<Ownership> registeredHere() throws IOException {
    return host.registry().ownerOf(name).filter(o -> o.owner().equals(host.settings().name()));
  }

  private void leave() throws IOException {
    StoredDisk disk = local.find();
    if (disk != null) {
      local.save(disk.withTenure(new Detached()));
      forget(disk);
    }
  }

  /** Removes every trace of a detached disk but its record. It can be repeated. */
  private void forget(StoredDisk disk) throws IOException {
    forgetLayers(disk);
    host.registry().retire(name, disk.epoch());
    // Without the claim, a roster that is left behind counts for nothing.
    new Retry(host.clock(), name)
        .attempt(
            () -> host.replication().dissolveIfAny(disk.spec().image(), disk.id(), disk.epoch()));
    local.image.liftClaim(disk);
    new Retry(host.clock(), name).attempt(() -> local.registration.lift(disk));
  }

  void forgetLayers(StoredDisk disk) throws IOException {
    local.shut(Kind.NOT_PERMITTED, "disk " + name + " was detached");
    for (Debt debt : disk.debts()) {
      departures.settle(debt.move().ref());
    }
    departures.close();
    Arrival arrival = local.arrival();
    if (arrival != null && disk.arrival() != null) {
      arrival.abandonLoans();
    }
    host.forgetLayer(disk.layer());
    host.state().deleteLoans(name, disk.epoch());
  }

  /** Removes a detached disk's record, once ZooKeeper no longer names this host. */
  void retire() throws IOException {
    local.locked(
        () -> {
          StoredDisk disk = local.peek();
          if (disk != null && disk.tenure() instanceof Detached && host.registry().isConnected()) {
            forget(disk);
            if (host.registry().ownerOf(name).filter(o -> o.epoch() <= disk.epoch()).isEmpty()) {
              local.erase();
            }
          }
        });
  }

  /** Gives ZooKeeper a moment, so that an attach elsewhere can follow at once. */
  private void awaitRetirement() {
    for (int i = 0; i < RETIREMENT_POLLS && host.registry().isConnected(); i++) {
      if (!new Retry(host.clock(), name).attempt(this::retire)
          || !(local.tenure() instanceof Detached)) {
        return;
      }
      host.clock().sleep(RETIREMENT_POLL_NS);
    }
  }
}
