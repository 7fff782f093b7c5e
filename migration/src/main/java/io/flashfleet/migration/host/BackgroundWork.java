package io.flashfleet.migration.host;

import io.flashfleet.cache.CachedDisk;
import io.flashfleet.migration.handover.HandoverDestination;
import io.flashfleet.migration.handover.HandoverSource;
import io.flashfleet.migration.handover.HandoverWarmUp;
import io.flashfleet.migration.handover.OutgoingCache;
import io.flashfleet.migration.incoming.IncomingCache;
import io.flashfleet.migration.lifecycle.Attachment;
import io.flashfleet.migration.lifecycle.HandBack;
import io.flashfleet.migration.ownership.DiskOwnership;
import io.flashfleet.migration.ownership.Fleet;
import io.flashfleet.migration.ownership.MoveAttempt;
import io.flashfleet.migration.ownership.OwnershipState;
import io.flashfleet.migration.ownership.OwnershipState.Awaiting;
import io.flashfleet.migration.ownership.OwnershipState.Away;
import io.flashfleet.migration.ownership.OwnershipState.Detached;
import io.flashfleet.migration.ownership.OwnershipState.Expecting;
import io.flashfleet.migration.ownership.OwnershipState.Offering;
import io.flashfleet.migration.ownership.OwnershipState.Owner;
import io.flashfleet.migration.ownership.StateDirectory;
import io.flashfleet.migration.ownership.StoredDisk;
import io.flashfleet.migration.registry.RegistryUnavailableException;
import io.flashfleet.migration.serving.DataProtection;
import io.flashfleet.migration.serving.DiskOpener;
import io.flashfleet.migration.serving.GuestDevice;
import io.flashfleet.migration.serving.ServedDisk;
import io.flashfleet.migration.takeover.Takeover;
import io.flashfleet.migration.transfer.Clock;
import io.flashfleet.migration.transfer.Retry;
import io.flashfleet.storage.ImageChangedException;
import io.flashfleet.storage.StorageException.Kind;
import io.flashfleet.v1.MoveStanding;
import java.io.IOException;
import java.time.Duration;
import java.util.List;
import org.jspecify.annotations.Nullable;

/**
 * A disk's background work. Each step looks at the record and does what is left to do, so it also
 * finishes whatever a crash or a broken link left half done. One thread takes the steps.
 */
public final class BackgroundWork {
  private static final long INQUIRY_INTERVAL_NS = Duration.ofMillis(500).toNanos();
  private static final long CLAIM_INTERVAL_NS = Duration.ofSeconds(5).toNanos();
  private static final long OFFER_CHECK_INTERVAL_NS = Duration.ofMinutes(1).toNanos();
  private static final long REGISTRY_WAIT_NS = Duration.ofSeconds(10).toNanos();
  private static final int WARM_UPS = 4;
  private static final long UNUSED_EXPECTATION_NS = Duration.ofMinutes(15).toNanos();

  private final ServedDisk served;
  private final Attachment attachment;
  private final HandoverSource source;
  private final HandoverDestination destination;
  private final Takeover takeover;
  private final DataProtection dataProtection;
  private final HandBack handBack;
  private final StateDirectory directory;
  private final Fleet fleet;
  private final Clock clock;
  private final DiskOwnership ownership;
  private final Retry opening;
  private final Retry calling;
  private final Retry tidying;
  private final Retry guarding;
  private final Retry registering;

  private final long startedNs;
  private long inquiredNs;
  private long usedNs;
  private long claimReadNs;
  private long offerCheckedNs;

  private String checkedOffer = "";
  private String claimedLayer = "";
  private String warmedUpMove = "";
  private int warmUps;

  BackgroundWork(
      ServedDisk served,
      Attachment attachment,
      HandoverSource source,
      HandoverDestination destination,
      Takeover takeover,
      DataProtection dataProtection,
      HandBack handBack,
      StateDirectory directory,
      Fleet fleet,
      Clock clock) {
    this.served = served;
    this.attachment = attachment;
    this.source = source;
    this.destination = destination;
    this.takeover = takeover;
    this.dataProtection = dataProtection;
    this.handBack = handBack;
    this.directory = directory;
    this.fleet = fleet;
    this.clock = clock;
    ownership = served.ownership;
    opening = new Retry(clock, ownership.name());
    calling = new Retry(clock, ownership.name());
    tidying = new Retry(clock, ownership.name());
    guarding = new Retry(clock, ownership.name());
    registering = new Retry(clock, ownership.name());
    inquiredNs = clock.nowNs();
    usedNs = inquiredNs;
    startedNs = inquiredNs;
    claimReadNs = inquiredNs;
  }

  /** After a restart: serves the disk again, and repeats what ZooKeeper may not have heard. */
  public void resume() {
    StoredDisk disk = ownership.peek();
    if (disk != null && (disk.isOwner() || disk.state() instanceof Away)) {
      ownership.publishOwner(disk);
    }
    opening.attempt(this::open);
  }

  private void open() throws IOException {
    ownership.locked(
        () -> {
          if (served.running.isDeposed()) {
            served.shut(Kind.NOT_PERMITTED, "disk " + ownership.name() + " has been taken over");
            // End any offer too, or the writes of a reopened disk would miss the pre-copy's watch.
            if (ownership.state() instanceof Offering offer) {
              source.withdraw(offer.move().ref());
            }
          }
          if (ownership.state() instanceof Owner) {
            // Look for a takeover before opening the image, since opening may write repairs.
            if (!takeover.yieldIfSuperseded()) {
              serve();
              ownership.describe();
            }
          } else if (ownership.state() instanceof Awaiting awaiting) {
            destination.prepare(awaiting.move());
          }
        });
  }

  private void serve() throws IOException {
    if (served.image.isHandedBack()) {
      served.export.publish();
      return;
    }
    try {
      served.serve(DiskOpener.Occasion.BACKGROUND);
    } catch (RegistryUnavailableException | ImageChangedException e) {
      // A client then waits for ZooKeeper, or is told why the disk has stopped.
      served.export.publish();
      throw e;
    }
  }

  /** Does a little work. Returns false if there is none for now. */
  public boolean step() {
    StoredDisk disk = ownership.peek();
    if (disk == null) {
      return false;
    }
    boolean isUnwatched =
        disk.isOwner()
            ? served.image.isHandedBack()
            : disk.state() instanceof Awaiting || !disk.frozenLayers().isEmpty();
    if (isUnwatched && hasYielded()) {
      return false;
    }
    return switch (disk.state()) {
      case Owner owner -> stepOwner(disk, owner);
      case Awaiting awaiting -> {
        warmUp(disk, awaiting.move());
        yield stepAwaiting(awaiting);
      }
      case Away _ -> {
        if (served.export.device() != null && served.export.clientCount() == 0) {
          tidying.attempt(() -> ownership.locked(this::unexportIfAway));
        }
        yield false;
      }
      case Detached _ -> {
        tidying.attempt(attachment::retire);
        yield false;
      }
    };
  }

  /** Polls the claim for a takeover, which a disk with no open image would not notice otherwise. */
  private boolean hasYielded() {
    if (clock.nowNs() - claimReadNs < CLAIM_INTERVAL_NS) {
      return false;
    }
    claimReadNs = clock.nowNs();
    tidying.attempt(
        () -> {
          if (takeover.supersedingClaim() != null) {
            ownership.locked(takeover::yieldIfSuperseded);
          }
        });
    return ownership.peek() == null;
  }

  private void unexportIfAway() {
    if (ownership.state() instanceof Away) {
      served.export.remove();
    }
  }

  private boolean stepOwner(StoredDisk disk, Owner owner) {
    registering.attempt(served.registration::step);
    if (served.image.isHandedBack() && served.export.device() != null) {
      return false;
    }
    guarding.attempt(handBack::releaseIfAbandoned);
    CachedDisk cached = served.export.cached();
    if (cached == null
        || served.problem() != null
        || served.running.isDeposed()
        || served.image.isStale()
        || served.registration.isLost()) {
      return opening.attempt(this::open);
    }
    guarding.attempt(() -> served.image.guard().step());

    boolean isShipping = dataProtection.step(disk, cached);
    if (owner instanceof Offering offer && offer.released()) {
      calling.attempt(() -> source.push(offer.move()));
    } else if (owner instanceof Offering offer) {
      warmUp(disk, offer.move());
      checkOffer(offer.move());
    }
    IncomingCache arrival = disk.arrival() == null ? null : served.incoming.latest();
    if (arrival != null && arrival.step(owner.released() || disk.options().replicas() > 0)) {
      return true;
    }
    if ((arrival != null && arrival.isSettled())
        || !claimedLayer.equals(disk.layer())
        || served.demand.isSaveDue()
        || handBack.isDue()
        || attachment.canNoteClean(disk, cached, false)) {
      tidying.attempt(() -> ownership.locked(this::tidy));
    }
    return isShipping;
  }

  /** Ends an offer that the destination does not know, as when it died before recording it. */
  private void checkOffer(MoveAttempt move) {
    long nowNs = clock.nowNs();
    if (!checkedOffer.equals(move.id())) {
      checkedOffer = move.id();
      offerCheckedNs = nowNs;
    } else if (nowNs - offerCheckedNs >= OFFER_CHECK_INTERVAL_NS) {
      offerCheckedNs = nowNs;
      calling.attempt(
          () -> {
            if (!fleet.peer(move.peer()).check(move.ref()).getExpected()) {
              source.withdraw(move.ref());
            }
          });
    }
  }

  private void warmUp(StoredDisk disk, MoveAttempt move) {
    if (!warmedUpMove.equals(move.id())) {
      warmedUpMove = move.id();
      warmUps = 0;
    }
    if (warmUps == WARM_UPS) {
      return;
    }
    warmUps++;
    tidying.attempt(
        () -> {
          HandoverWarmUp.runOnce(disk, move, served.image.state);
          if (served.export.device() instanceof GuestDevice device) {
            device.tryUse(OutgoingCache::dirtySectors);
          }
        });
  }

  private void tidy() throws IOException {
    CachedDisk cached = served.export.cached();
    if (cached == null) {
      return;
    }
    StoredDisk disk = ownership.owned();
    IncomingCache arrival = served.incoming.latest();
    if (disk.arrival() != null && arrival != null && arrival.isSettled()) {
      ownership.save(disk.withArrival(null));
      directory.deleteLoans(ownership.name(), disk.epoch());
    }
    if (served.demand.isSaveDue()) {
      served.demand.save(cached);
    }
    claimedLayer = "";
    if (attachment.canNoteClean(ownership.owned(), cached, false)) {
      attachment.noteClean(cached);
    }
    // The claim gets its new owner here, to keep a write to shared storage out of the handover.
    served.image.updateClaim();
    claimedLayer = disk.layer();
    handBack.finishRelease();
  }

  private boolean stepAwaiting(Awaiting awaiting) {
    long nowNs = clock.nowNs();
    if (nowNs - inquiredNs >= INQUIRY_INTERVAL_NS) {
      inquiredNs = nowNs;
      calling.attempt(() -> inquire(awaiting, nowNs));
    }
    IncomingCache arrival = served.incoming.latest();
    return awaiting instanceof Expecting && arrival != null && arrival.stepPreCopy();
  }

  // The call is made without the control lock, which a guest's first write may need at any moment.
  private void inquire(Awaiting awaiting, long nowNs) throws IOException {
    MoveAttempt move = awaiting.move();
    IncomingCache arrival = served.incoming.latest();
    if (served.export.isInUse()) {
      usedNs = nowNs;
    } else if (arrival != null
        && Math.min(arrival.ageNs(), nowNs - usedNs) > UNUSED_EXPECTATION_NS
        && awaiting instanceof Expecting) {
      ownership.locked(destination::withdraw);
      return;
    }
    MoveStanding standing = destination.ask(awaiting);
    ownership.locked(() -> destination.follow(move, standing));
  }

  @Nullable String problem() {
    OwnershipState state = ownership.state();
    IncomingCache arrival = served.incoming.latest();
    if (state instanceof Awaiting || (state instanceof Offering offer && offer.released())) {
      return Retry.firstProblem(List.of(calling));
    }
    if (state instanceof Owner
        && served.export.cached() == null
        && !served.image.isHandedBack()
        && clock.nowNs() - startedNs > REGISTRY_WAIT_NS) {
      return Retry.firstProblem(List.of(opening));
    }
    return arrival == null ? null : arrival.problem();
  }
}
