package io.flashfleet.migration;

import io.flashfleet.migration.image.RegisteredClaims;
import io.flashfleet.migration.registry.RegistryUnavailableException;
import io.flashfleet.migration.state.Claim;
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
final class Registration {
  private static final long RECHECK_INTERVAL_NS = Duration.ofSeconds(5).toNanos();

  private final LocalDisk local;
  private final HostParts host;
  private final RegisteredClaims claims;
  private volatile boolean isOnlyClaim;
  private volatile boolean isPlaceKnown;
  private volatile @Nullable String conflict;
  private volatile boolean isConfirmed;
  private volatile boolean isLost;
  private RegisteredClaims.@Nullable Entry told;
  private long toldNs;

  Registration(LocalDisk local, HostParts host) {
    this.local = local;
    this.host = host;
    claims = new RegisteredClaims(host.registry());
  }

  /** Whether the image has no claim beside it. */
  boolean isOnlyClaim() {
    return isOnlyClaim;
  }

  /** Whether it is still unknown if another host has taken the image. */
  boolean isPending() {
    return isOnlyClaim && !isConfirmed;
  }

  /** Whether the image has gone to another disk, while this one has it open. */
  boolean isLost() {
    return isLost && local.cached() != null;
  }

  /** Refuses an image that is locked, but has yet to be read or written, if another disk has it. */
  void refuseIfTaken(Fingerprint image, @Nullable Claim beside, boolean discardDirty)
      throws IOException {
    claims.refuseIfTaken(
        claims.findLive(image.identity().key()),
        local.name(),
        beside,
        image.version().showsAllWrites(),
        discardDirty);
    if (!discardDirty && !Claim.isPossible(image.name())) {
      claims.refuseIfAttachedWithoutClaim(image, local.name());
    }
  }

  /** Refuses a base, or a file put in the image's place, of which another disk has dirty data. */
  void refuseIfDirty(Fingerprint layer) throws IOException {
    Claim claim = Takeover.readableClaim(layer.name());
    if ((claim == null || claim.disk().equals(local.name()))
        && host.registry().isConnected()
        && claims.findLive(layer.identity().key()) instanceof RegisteredClaims.Entry entry) {
      claim = entry.claim();
    }
    if (claim != null && claim.dirty() && !claim.disk().equals(local.name())) {
      throw new StorageException(
          Kind.IN_USE,
          "%s may lack data that agent %s holds on flash, as disk %s. Give the image its old name again if it was renamed, and detach that disk or run `recover` on that flash; or give the data up, by attaching this image alone with --discard-dirty and detaching it"
              .formatted(layer.name(), claim.owner(), claim.disk()));
    }
  }

  /** Claims the image of a disk that is being attached. */
  void acquire(StoredDisk disk, Fingerprint image, @Nullable Claim beside, boolean discardDirty)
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
  void seize(StoredDisk disk) throws IOException {
    claims.seize(
        host.images().examine(disk.spec().image()).identity().key(), entry(disk, true, false));
  }

  void beforeOpening(boolean isHandover, boolean hasGuest, boolean mayWait) throws IOException {
    StoredDisk disk = local.owned();
    findPlace(disk);
    isConfirmed = isHandover;
    if (!isOnlyClaim || isHandover || (hasGuest && !isLost)) {
      return;
    }
    ImageIdentity identity = host.images().examine(disk.spec().image()).identity();
    if (!mayWait && !host.registry().isConnected()) {
      throw new RegistryUnavailableException(
          "the claim on %s is in ZooKeeper, which does not answer yet"
              .formatted(disk.spec().image()));
    }
    renew(disk, identity, entry(disk, true, false));
  }

  private void findPlace(StoredDisk disk) throws IOException {
    isOnlyClaim = !Claim.isPossible(disk.spec().image());
    isPlaceKnown = true;
  }

  /** Why the image has no claim at all, if it has none. */
  @Nullable String problem() {
    return conflict;
  }

  /** Waits for the registry's word, if that is still missing. */
  void confirm() throws IOException {
    if (isPending()) {
      renew();
    }
  }

  /** Brings the claim up to date, in the background. This takes no control lock. */
  void step() throws IOException {
    if (host.registry().isConnected() && !isLost) {
      renew();
    }
  }

  private void renew() throws IOException {
    if (!(local.peek() instanceof StoredDisk disk)
        || !disk.isOwner()
        || local.image.layers(disk).isEmpty()) {
      return;
    }
    boolean isHandedBack = local.image.isHandedBack();
    if (!isHandedBack && local.cached() == null) {
      return;
    }
    if (!isPlaceKnown) {
      findPlace(disk);
    }
    boolean wasPending = isPending();
    ImageIdentity identity = local.image.layers(disk).getFirst().identity();
    RegisteredClaims.Entry wanted =
        entry(disk, disk.mayBeDirty() || (isOnlyClaim && !isHandedBack), isHandedBack);
    synchronized (this) {
      boolean isRecheckDue =
          isOnlyClaim && !isHandedBack && host.clock().nowNs() - toldNs >= RECHECK_INTERVAL_NS;
      if (wasPending
          || isRecheckDue
          || !wanted.equals(told)
          || (conflict == null && !identity.key().equals(registeredKey(disk)))) {
        renew(disk, identity, wanted);
      }
    }
    if (wasPending) {
      local.running.applyOptions();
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
      // A disk that was attached with no claim may be on a socket or device that only this host
      // has.
      if (!(isTaken
          && before.isEmpty()
          && identity.isWeak()
          && claims.findLive(key) instanceof RegisteredClaims.Entry other
          && !other.claim().forced())) {
        isLost |= isTaken && disk.equals(local.peek());
        throw e;
      }
      conflict =
          "agent %s also has %s, as disk %s. If that is the same image, stop both VMs now and detach one disk. If not, detach this one, and attach it under another socket path or name"
              .formatted(other.claim().owner(), other.image(), other.claim().disk());
    }
    told = wanted;
    toldNs = host.clock().nowNs();
    isConfirmed = true;
    isLost = false;
  }

  /** Gives up the claim of a disk that is detached. */
  synchronized void lift(StoredDisk disk) throws IOException {
    told = null;
    conflict = null;
    isLost = false;
    if (!registeredKey(disk).isEmpty() && host.registry().isConnected()) {
      claims.lift(registeredKey(disk), disk.id());
    }
  }

  private void noteKey(StoredDisk disk, String key) throws IOException {
    if (!key.equals(registeredKey(disk))) {
      local.image.state.update(disk.id(), record -> record.withRegisteredKey(key));
    }
  }

  private String registeredKey(StoredDisk disk) {
    return local.image.state.of(disk.id()).registeredKey();
  }

  /**
   * A claim that is the only one is dirty while the image is open, so no change of mode needs
   * ZooKeeper.
   */
  private RegisteredClaims.Entry entry(StoredDisk disk, boolean isDirty, boolean isHandedBack) {
    return new RegisteredClaims.Entry(
        disk.withMayBeDirty(isDirty).claim(host.settings().name(), false),
        disk.spec().image(),
        isHandedBack);
  }
}
