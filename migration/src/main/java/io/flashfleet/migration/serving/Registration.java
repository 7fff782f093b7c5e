package io.flashfleet.migration.serving;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import io.flashfleet.migration.image.RegisteredClaims;
import io.flashfleet.migration.ownership.DiskOwnership;
import io.flashfleet.migration.ownership.Fleet;
import io.flashfleet.migration.ownership.StoredDisk;
import io.flashfleet.migration.registry.RegistryUnavailableException;
import io.flashfleet.migration.state.Claim;
import io.flashfleet.migration.transfer.Clock;
import io.flashfleet.storage.Fingerprint;
import io.flashfleet.storage.ImageIdentity;
import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.StorageException.Kind;
import java.io.IOException;
import java.time.Duration;
import org.jspecify.annotations.Nullable;

/**
 * Keeps one disk's claim in the registry.
 *
 * <p>Where that is the image's only claim, a disk opens only once the registry has confirmed it. A
 * guest that may be running is not made to wait for ZooKeeper: its disk opens, and cleans nothing
 * of its own accord until the claim is confirmed.
 */
public final class Registration {
  private static final long RECHECK_INTERVAL_NS = Duration.ofSeconds(5).toNanos();

  private final DiskOwnership ownership;
  private final DiskExport export;
  private final DiskImage diskImage;
  private final ImageStore images;
  private final Fleet fleet;
  private final Clock clock;
  private final DiskOwnership.Change onConfirmed;
  private final RegisteredClaims claims;
  private volatile boolean isOnlyClaim;
  private volatile boolean isPlaceKnown;
  private volatile @Nullable String conflict;
  private volatile boolean isConfirmed;
  private volatile boolean isLost;

  @GuardedBy("this")
  private RegisteredClaims.@Nullable Entry told;

  @GuardedBy("this")
  private long toldNs;

  Registration(
      DiskOwnership ownership,
      DiskExport export,
      DiskImage diskImage,
      ImageStore images,
      Fleet fleet,
      Clock clock,
      DiskOwnership.Change onConfirmed) {
    this.ownership = ownership;
    this.export = export;
    this.diskImage = diskImage;
    this.images = images;
    this.fleet = fleet;
    this.clock = clock;
    this.onConfirmed = onConfirmed;
    claims = new RegisteredClaims(fleet.registry());
  }

  /** Whether the image has no claim beside it. */
  public boolean isOnlyClaim() {
    return isOnlyClaim;
  }

  /** Whether it is still unknown if another host has taken the image. */
  boolean isPending() {
    return isOnlyClaim && !isConfirmed;
  }

  /** Whether the image has gone to another disk, while this one has it open. */
  public boolean isLost() {
    return isLost && export.cached() != null;
  }

  /** Refuses an image that is locked, but has yet to be read or written, if another disk has it. */
  public void refuseIfTaken(Fingerprint image, @Nullable Claim beside, boolean discardDirty)
      throws IOException {
    claims.refuseIfTaken(
        claims.findLive(image.identity().key()),
        ownership.name(),
        beside,
        image.version().showsAllWrites(),
        discardDirty);
    if (!discardDirty && !Claim.isPossible(image.name())) {
      claims.refuseIfAttachedWithoutClaim(image, ownership.name());
    }
  }

  /** Refuses a layer of which another disk may have dirty data, under whatever name. */
  public void refuseIfDirty(Fingerprint layer) throws IOException {
    Claim claim = Claim.readUnderClaimedName(layer.name());
    if (claim == null) {
      claim = Claim.readIfSound(layer.name());
    }
    if ((claim == null || isOwn(claim) || !claim.state().isDirty())
        && fleet.registry().isConnected()
        && claims.findLive(layer.identity().key()) instanceof RegisteredClaims.Entry entry
        && !entry.claim().disk().equals(ownership.name())
        && (claim == null || !claim.id().equals(entry.claim().id()))) {
      claim = entry.claim();
    }
    if (claim != null && claim.state().isDirty() && !isOwn(claim)) {
      throw new StorageException(
          Kind.IN_USE,
          "%s may lack data that agent %s holds on flash, as disk %s. Give the image its old name again if it was renamed, and detach that disk or run `recover --flash` on that flash; or give the data up, by attaching this image alone with --discard-dirty and detaching it"
              .formatted(layer.name(), claim.owner(), claim.disk()));
    }
  }

  private boolean isOwn(Claim claim) {
    return ownership.peek() instanceof StoredDisk disk && disk.id().equals(claim.id());
  }

  /** Claims the image of a disk that is being attached. */
  public void acquire(
      StoredDisk disk, Fingerprint image, @Nullable Claim beside, boolean discardDirty)
      throws IOException {
    claims.acquire(
        image.identity().key(),
        entry(disk, true, false),
        beside,
        image.version().showsAllWrites(),
        discardDirty);
    noteKey(disk, image.identity().key());
  }

  /** Claims the image of a disk that is being taken over. */
  public void seize(StoredDisk disk) throws IOException {
    claims.seize(images.examine(disk.image()).identity().key(), entry(disk, true, false));
  }

  void beforeOpening(boolean isHandover, boolean hasGuest, boolean mayWait) throws IOException {
    StoredDisk disk = ownership.owned();
    findPlace(disk);
    isConfirmed = isHandover;
    if (!isOnlyClaim || isHandover || (hasGuest && !isLost)) {
      return;
    }
    ImageIdentity identity = images.examine(disk.image()).identity();
    if (!mayWait && !fleet.registry().isConnected()) {
      throw new RegistryUnavailableException(
          "the claim on %s is in ZooKeeper, which does not answer yet".formatted(disk.image()));
    }
    renew(disk, identity, entry(disk, true, false));
  }

  private void findPlace(StoredDisk disk) throws IOException {
    isOnlyClaim = !Claim.isPossible(disk.image());
    isPlaceKnown = true;
  }

  /** Why the image has no claim at all, if it has none. */
  public @Nullable String problem() {
    return conflict;
  }

  /** Waits until the registry has confirmed the claim, if it has not yet. */
  public void confirm() throws IOException {
    if (isPending()) {
      renew();
    }
  }

  /** Brings the claim up to date, in the background. This takes no control lock. */
  public void step() throws IOException {
    if (fleet.registry().isConnected() && !isLost) {
      renew();
    }
  }

  private void renew() throws IOException {
    if (!(ownership.peek() instanceof StoredDisk disk)
        || !disk.isOwner()
        || diskImage.layers(disk).isEmpty()) {
      return;
    }
    boolean isHandedBack = diskImage.isHandedBack();
    if (!isHandedBack && export.cached() == null) {
      return;
    }
    if (!isPlaceKnown) {
      findPlace(disk);
    }
    boolean wasPending = isPending();
    ImageIdentity identity = diskImage.layers(disk).getFirst().identity();
    RegisteredClaims.Entry wanted =
        entry(disk, disk.mayBeDirty() || (isOnlyClaim && !isHandedBack), isHandedBack);
    synchronized (this) {
      boolean isRecheckDue =
          isOnlyClaim && !isHandedBack && clock.nowNs() - toldNs >= RECHECK_INTERVAL_NS;
      if (wasPending
          || isRecheckDue
          || !wanted.equals(told)
          || (conflict == null && !identity.key().equals(registeredKey(disk)))) {
        renew(disk, identity, wanted);
      }
    }
    if (wasPending) {
      onConfirmed.run();
    }
  }

  private synchronized void renew(
      StoredDisk disk, ImageIdentity identity, RegisteredClaims.Entry wanted) throws IOException {
    String key = identity.key();
    String before = registeredKey(disk);
    try {
      claims.renew(key, wanted, key.equals(before), !isOnlyClaim);
      if (!before.isEmpty() && !before.equals(key)) {
        claims.lift(before, disk.id());
      }
      noteKey(disk, key);
      conflict = null;
    } catch (StorageException e) {
      boolean isTaken = isOnlyClaim && e.kind() == Kind.IN_USE;
      // Only warn of disks from before claims: two of them may have one name for two images.
      if (!(isTaken
          && before.isEmpty()
          && identity.isWeak()
          && claims.findLive(key) instanceof RegisteredClaims.Entry other
          && !other.claim().forced())) {
        isLost |= isTaken && disk.equals(ownership.peek());
        throw e;
      }
      conflict =
          "agent %s also has %s, as disk %s. If that is the same image, stop both VMs now and detach one disk. If not, detach this one, and attach it under another socket path or name"
              .formatted(other.claim().owner(), other.image(), other.claim().disk());
    }
    told = wanted;
    toldNs = clock.nowNs();
    isConfirmed = true;
    isLost = false;
  }

  /** Gives up the claim of a disk that is detached. */
  public synchronized void lift(StoredDisk disk) throws IOException {
    told = null;
    conflict = null;
    isLost = false;
    if (!registeredKey(disk).isEmpty() && fleet.registry().isConnected()) {
      claims.lift(registeredKey(disk), disk.id());
    }
  }

  private void noteKey(StoredDisk disk, String key) throws IOException {
    if (!key.equals(registeredKey(disk))) {
      diskImage.state.update(disk.id(), record -> record.withRegisteredKey(key));
    }
  }

  private String registeredKey(StoredDisk disk) {
    return diskImage.state.of(disk.id()).registeredKey();
  }

  /**
   * Callers mark an image's only claim dirty for as long as the image is open, so that a change to
   * write-back mode need not wait for ZooKeeper.
   */
  private RegisteredClaims.Entry entry(StoredDisk disk, boolean isDirty, boolean isHandedBack) {
    return new RegisteredClaims.Entry(
        disk.withMayBeDirty(isDirty).claim(fleet.name(), false), disk.image(), isHandedBack);
  }
}
