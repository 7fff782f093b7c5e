package io.flashfleet.migration;

import io.flashfleet.cache.CachedDisk;
import io.flashfleet.migration.Tenure.Awaiting;
import io.flashfleet.migration.Tenure.Away;
import io.flashfleet.migration.Tenure.Detached;
import io.flashfleet.migration.Tenure.Expecting;
import io.flashfleet.migration.Tenure.Offering;
import io.flashfleet.migration.Tenure.Owner;
import io.flashfleet.migration.registry.Ownership;
import io.flashfleet.migration.registry.RegistryUnavailableException;
import io.flashfleet.storage.ImageChangedException;
import io.flashfleet.storage.StorageException.Kind;
import io.flashfleet.v1.MoveStanding;
import java.io.IOException;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.Semaphore;
import java.util.concurrent.TimeUnit;
import org.jspecify.annotations.Nullable;

/**
 * A disk's background work. Each step looks at the record and does what is still owed, so it also
 * finishes whatever a crash or a broken link left half done. One thread takes the steps.
 */
final class Upkeep {
  private static final long INQUIRY_INTERVAL_NS = Duration.ofMillis(500).toNanos();
  private static final long CLAIM_INTERVAL_NS = Duration.ofSeconds(5).toNanos();
  private static final long OFFER_CHECK_INTERVAL_NS = Duration.ofMinutes(1).toNanos();
  private static final long REGISTRY_WAIT_NS = Duration.ofSeconds(10).toNanos();
  private static final int REHEARSALS = 4;
  private static final long UNUSED_EXPECTATION_NS = Duration.ofMinutes(15).toNanos();

  private final LocalDisk local;
  private final HostParts host;
  private final Attachment attachment;
  private final Source source;
  private final Destination destination;
  private final Takeover takeover;
  private final Safekeeping safekeeping;
  private final HandBack handBack;
  private final Retry opening;
  private final Retry talking;
  private final Retry tidying;
  private final Retry guarding;
  private final Retry registering;
  private final Semaphore wakeUps = new Semaphore(0);
  private final long startedNs;
  private long inquiredNs;
  private long usedNs;
  private long claimReadNs;
  private long offerCheckedNs;

  private String checkedOffer = "";
  private String claimedLayer = "";
  private String rehearsedMove = "";
  private int rehearsals;

  Upkeep(
      LocalDisk local,
      HostParts host,
      Attachment attachment,
      Source source,
      Destination destination,
      Takeover takeover,
      Safekeeping safekeeping,
      HandBack handBack) {
    this.handBack = handBack;
    this.takeover = takeover;
    this.safekeeping = safekeeping;
    this.local = local;
    this.host = host;
    this.attachment = attachment;
    this.source = source;
    this.destination = destination;
    opening = new Retry(host.clock(), local.name());
    talking = new Retry(host.clock(), local.name());
    tidying = new Retry(host.clock(), local.name());
    guarding = new Retry(host.clock(), local.name());
    registering = new Retry(host.clock(), local.name());
    inquiredNs = host.clock().nowNs();
    usedNs = inquiredNs;
    startedNs = inquiredNs;
    claimReadNs = inquiredNs;
  }

  /** Cuts {@link #rest} short. */
  void wake() {
    wakeUps.release();
  }

  void rest(Duration longest) throws InterruptedException {
    if (wakeUps.tryAcquire(longest.toNanos(), TimeUnit.NANOSECONDS)) {
      wakeUps.drainPermits();
    }
  }

  /** After a restart: serves the disk again, and repeats what ZooKeeper may not have heard. */
  void resume() {
    StoredDisk disk = local.peek();
    if (disk != null && (disk.isOwner() || disk.tenure() instanceof Away)) {
      host.registry().publish(local.name(), new Ownership(local.ownerOf(disk), disk.epoch()));
    }
    opening.attempt(this::open);
  }

  private void open() throws IOException {
    local.locked(
        () -> {
          if (local.running.isDeposed()) {
            local.shut(Kind.NOT_PERMITTED, "disk " + local.name() + " has been taken over");
            // Should the takeover fail, a destination's early copies would no longer be watched.
            if (local.tenure() instanceof Offering offer) {
              source.withdraw(offer.move().ref());
            }
          }
          if (local.tenure() instanceof Owner) {
            // Before the image is so much as opened, since that may repair it.
            if (!takeover.yieldIfSuperseded()) {
              serve();
              local.describe();
            }
          } else if (local.tenure() instanceof Awaiting awaiting) {
            destination.prepare(awaiting.move());
          }
        });
  }

  private void serve() throws IOException {
    if (local.image.isHandedBack()) {
      local.export();
      return;
    }
    try {
      local.serve(DiskOpener.Occasion.UPKEEP);
    } catch (RegistryUnavailableException | ImageChangedException e) {
      // A client then waits for ZooKeeper, or is told why the disk has stopped.
      local.export();
      throw e;
    }
  }

  /** Does a little work. Returns false if there is none for now. */
  boolean step() {
    StoredDisk disk = local.peek();
    if (disk == null) {
      return false;
    }
    boolean isUnwatched =
        disk.isOwner()
            ? local.image.isHandedBack()
            : disk.tenure() instanceof Awaiting || !disk.debts().isEmpty();
    if (isUnwatched && hasYielded()) {
      return false;
    }
    return switch (disk.tenure()) {
      case Owner owner -> stepOwner(disk, owner);
      case Awaiting awaiting -> {
        rehearse(disk, awaiting.move());
        yield stepAwaiting(awaiting);
      }
      case Away _ -> {
        if (local.gate() != null && host.exports().clientCount(local.name()) == 0) {
          tidying.attempt(() -> local.locked(this::unexportIfAway));
        }
        yield false;
      }
      case Detached _ -> {
        tidying.attempt(attachment::retire);
        yield false;
      }
    };
  }

  /** A disk with no open image hears of a takeover in no other way. */
  private boolean hasYielded() {
    if (host.clock().nowNs() - claimReadNs < CLAIM_INTERVAL_NS) {
      return false;
    }
    claimReadNs = host.clock().nowNs();
    tidying.attempt(
        () -> {
          if (takeover.isSuperseded()) {
            local.locked(takeover::yieldIfSuperseded);
          }
        });
    return local.peek() == null;
  }

  private void unexportIfAway() {
    if (local.tenure() instanceof Away) {
      local.unexport();
    }
  }

  private boolean stepOwner(StoredDisk disk, Owner owner) {
    registering.attempt(local.registration::step);
    if (local.image.isHandedBack() && local.gate() != null) {
      return false;
    }
    guarding.attempt(handBack::releaseIfAbandoned);
    CachedDisk cached = local.cached();
    if (cached == null
        || local.problem() != null
        || local.running.isDeposed()
        || local.image.isStale()
        || local.registration.isLost()) {
      return opening.attempt(this::open);
    }
    guarding.attempt(() -> local.image.guard().step());

    boolean isShipping = safekeeping.step(disk, cached);
    if (owner instanceof Offering offer && offer.released()) {
      talking.attempt(() -> source.push(offer.move()));
    } else if (owner instanceof Offering offer) {
      rehearse(disk, offer.move());
      checkOffer(offer.move());
    }
    Arrival arrival = disk.arrival() == null ? null : local.arrival();
    if (arrival != null && arrival.step(owner.released() || disk.spec().options().replicas() > 0)) {
      return true;
    }
    if ((arrival != null && arrival.isSettled())
        || !claimedLayer.equals(disk.layer())
        || local.demand.isSaveDue()
        || handBack.isDue()
        || attachment.canNoteClean(disk, cached, false)) {
      tidying.attempt(() -> local.locked(this::tidy));
    }
    return isShipping;
  }

  /** A destination that died before it recorded an offer will never ask for the offer's end. */
  private void checkOffer(Move move) {
    long nowNs = host.clock().nowNs();
    if (!checkedOffer.equals(move.id())) {
      checkedOffer = move.id();
      offerCheckedNs = nowNs;
    } else if (nowNs - offerCheckedNs >= OFFER_CHECK_INTERVAL_NS) {
      offerCheckedNs = nowNs;
      talking.attempt(
          () -> {
            if (!host.peer(move.peer()).check(move.ref()).getExpected()) {
              source.withdraw(move.ref());
            }
          });
    }
  }

  private void rehearse(StoredDisk disk, Move move) {
    if (!rehearsedMove.equals(move.id())) {
      rehearsedMove = move.id();
      rehearsals = 0;
    }
    if (rehearsals == REHEARSALS) {
      return;
    }
    rehearsals++;
    tidying.attempt(
        () -> {
          Rehearsal.runOnce(disk, move, local.image.state);
          Gate gate = local.gate();
          if (gate != null) {
            gate.tryUse(Departure::dirtySectors);
          }
        });
  }

  private void tidy() throws IOException {
    CachedDisk cached = local.cached();
    if (cached == null) {
      return;
    }
    StoredDisk disk = local.owned();
    Arrival arrival = local.arrival();
    if (disk.arrival() != null && arrival != null && arrival.isSettled()) {
      local.save(disk.withArrival(null));
      host.state().deleteLoans(local.name(), disk.epoch());
    }
    if (local.demand.isSaveDue()) {
      local.demand.save(cached);
    }
    claimedLayer = "";
    if (attachment.canNoteClean(local.owned(), cached, false)) {
      attachment.noteClean(cached);
    }
    // The claim gets its new owner here, to keep a write to shared storage out of the handover.
    local.updateClaim();
    claimedLayer = disk.layer();
    handBack.finishRelease();
  }

  private boolean stepAwaiting(Awaiting awaiting) {
    long nowNs = host.clock().nowNs();
    if (nowNs - inquiredNs >= INQUIRY_INTERVAL_NS) {
      inquiredNs = nowNs;
      talking.attempt(() -> inquire(awaiting, nowNs));
    }
    Arrival arrival = local.arrival();
    return awaiting instanceof Expecting && arrival != null && arrival.stepPreCopy();
  }

  // The call is made without the control lock, which a guest's first write may need at any moment.
  private void inquire(Awaiting awaiting, long nowNs) throws IOException {
    Move move = awaiting.move();
    Arrival arrival = local.arrival();
    if (host.exports().isInUse(local.name())) {
      usedNs = nowNs;
    } else if (arrival != null
        && Math.min(arrival.ageNs(), nowNs - usedNs) > UNUSED_EXPECTATION_NS
        && awaiting instanceof Expecting) {
      local.locked(destination::withdraw);
      return;
    }
    MoveStanding standing = destination.ask(awaiting);
    local.locked(() -> destination.follow(move, standing));
  }

  @Nullable String problem() {
    Tenure tenure = local.tenure();
    Arrival arrival = local.arrival();
    if (tenure instanceof Awaiting || (tenure instanceof Offering offer && offer.released())) {
      return Retry.firstProblem(List.of(talking));
    }
    if (tenure instanceof Owner
        && local.cached() == null
        && !local.image.isHandedBack()
        && host.clock().nowNs() - startedNs > REGISTRY_WAIT_NS) {
      return Retry.firstProblem(List.of(opening));
    }
    return arrival == null ? null : arrival.problem();
  }
}
