package io.flashfleet.migration.image;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.flashfleet.migration.registry.Ownership;
import io.flashfleet.migration.registry.Registry;
import io.flashfleet.migration.state.Claim;
import io.flashfleet.migration.state.ClaimState.Clean;
import io.flashfleet.migration.state.ClaimState.Lifted;
import io.flashfleet.migration.state.DiskSpec;
import io.flashfleet.migration.state.VersionedJson;
import io.flashfleet.storage.Fingerprint;
import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.StorageException.Kind;
import java.io.IOException;
import java.util.List;
import java.util.Objects;
import java.util.Optional;
import java.util.UUID;
import org.jspecify.annotations.Nullable;

/**
 * The claims in the registry, each under its image's identity. For an image that has no place for a
 * claim beside it, this is the only one. For the others, it is what follows a file that is renamed.
 */
public record RegisteredClaims(Registry registry) {
  /**
   * One claim.
   *
   * @param image the name that the disk has for the image
   * @param isHandedBack whether the disk has closed the image, so that no lock speaks for it
   */
  public record Entry(Claim claim, String image, boolean isHandedBack) {
    private Entry forced(boolean isForced) {
      return new Entry(
          new Claim(
              claim.disk(),
              claim.id(),
              claim.owner(),
              claim.epoch(),
              claim.dirty(),
              claim.borrowing(),
              isForced),
          image,
          isHandedBack);
    }
  }

  /** Decides on a claim from the one that is there. Null is no claim. */
  private interface Change {
    @Nullable Entry apply(@Nullable Entry found) throws IOException;
  }

  /** Returns the claim on an image, if its disk is still attached to it. */
  public @Nullable Entry findLive(String key) throws IOException {
    Entry found = decode(key, registry.imageClaim(key).orElse(null));
    return found != null && ownerOf(found).isPresent() ? found : null;
  }

  /**
   * Refuses to attach an image that another disk has.
   *
   * @param beside the claim beside the image, which is more recent than its copy here
   * @param isLocked whether the caller's lock on the image shows that nobody has it open
   */
  public void refuseIfTaken(
      @Nullable Entry found,
      String disk,
      @Nullable Claim beside,
      boolean isLocked,
      boolean discardDirty)
      throws IOException {
    if (found == null
        || found.claim.disk().equals(disk)
        || !(ownerOf(found).orElse(null) instanceof String owner)) {
      return;
    }
    boolean isInUse = found.isHandedBack ? !discardDirty : !isLocked;
    if (isInUse && registry.isOnline(owner)) {
      throw new StorageException(
          Kind.IN_USE,
          "%s is already attached as disk %s on agent %s; use that disk, or detach it there%s"
              .formatted(
                  found.image,
                  found.claim.disk(),
                  owner,
                  isLocked
                      ? ""
                      : ". If that host has another image under this name, give this one another name"));
    }
    boolean isOutdated = beside != null && beside.id().equals(found.claim.id());
    if (found.claim.state().isDirty() && !isOutdated && !discardDirty) {
      throw new StorageException(
          Kind.IN_USE,
          "agent %s may hold dirty data of this image, as disk %s on %s; give it that name again if it was renamed, and then detach it there, take it over, run `recover` on that flash, or give the data up with --discard-dirty"
              .formatted(owner, found.claim.disk(), found.image));
    }
  }

  /**
   * Refuses an image that an agent of release 0.1.0 has as another disk. Such an agent keeps no
   * claim here, so the name in its disk's description is all there is to compare.
   */
  public void refuseIfAttachedWithoutClaim(Fingerprint image, String disk) throws IOException {
    for (String other : registry.describedDisks()) {
      if (!other.equals(disk)
          && specOf(other) instanceof DiskSpec spec
          && List.of(image.name(), image.location()).contains(spec.image())
          && registry.ownerOf(other).orElse(null) instanceof Ownership ownership
          && !hasClaim(other)) {
        throw new StorageException(
            Kind.IN_USE,
            "%s is already attached as disk %s on agent %s; use that disk, or detach it there. If that host has another image under this name, or is gone for good, give --discard-dirty"
                .formatted(spec.image(), other, ownership.owner()));
      }
    }
  }

  private boolean hasClaim(String disk) throws IOException {
    for (String key : registry.claimedImages()) {
      if (findLive(key) instanceof Entry entry && entry.claim.disk().equals(disk)) {
        return true;
      }
    }
    return false;
  }

  /** The disk as its owner last described it to the registry. */
  public @Nullable DiskSpec specOf(String disk) throws IOException {
    return registry.description(disk).orElse(null) instanceof String json
        ? VersionedJson.decode(
            json.getBytes(UTF_8), DiskSpec.class, "ZooKeeper's record of " + disk)
        : null;
  }

  /** Claims the image of a new disk, with the checks of {@link #refuseIfTaken}. */
  public void acquire(
      String key, Entry wanted, @Nullable Claim beside, boolean isLocked, boolean discardDirty)
      throws IOException {
    change(
        key,
        found -> {
          refuseIfTaken(found, wanted.claim.disk(), beside, isLocked, discardDirty);
          return wanted.forced(
              found != null
                  && (found.claim.forced() || (found.claim.state().isDirty() && discardDirty)));
        });
  }

  /** Claims an image for a disk that is being taken over, so that its former owner finds out. */
  public void seize(String key, Entry wanted) throws IOException {
    change(key, _ -> wanted.forced(true));
  }

  /**
   * Brings an owner's claim up to date, or fails with IN_USE if the image has gone to another.
   *
   * @param wasRegistered whether the disk has had its claim under this key before
   * @param isCopy whether the claim that counts is beside the image
   */
  public void renew(String key, Entry wanted, boolean wasRegistered, boolean isCopy)
      throws IOException {
    change(
        key,
        found -> {
          if (found == null) {
            return wanted;
          }
          boolean isLost =
              found.claim.id().equals(wanted.claim.id())
                  ? found.claim.epoch() > wanted.claim.epoch()
                  : !isCopy
                      && ((found.claim.forced() && wasRegistered)
                          || isHeldByAnother(found, wanted));
          if (isLost) {
            throw found.claim.hasTaken(wanted.image);
          }
          if (wanted.isHandedBack
              && !found.claim.id().equals(wanted.claim.id())
              && isHeldByAnother(found, wanted)) {
            return found;
          }
          return wanted.forced(found.claim.forced());
        });
  }

  /** An earlier attachment under the same name is over, whatever the registry says of the name. */
  private boolean isHeldByAnother(Entry found, Entry wanted) throws IOException {
    return found.claim.disk().equals(wanted.claim.disk())
        ? found.claim.epoch() > wanted.claim.epoch()
        : ownerOf(found).isPresent();
  }

  /** Fails with IN_USE if a disk has lost the image after an epoch. */
  public void verify(String key, UUID id, long epoch, String image) throws IOException {
    Entry found = decode(key, registry.imageClaim(key).orElse(null));
    if (found != null
        && (found.claim.id().equals(id)
            ? found.claim.epoch() > epoch
            : found.claim.forced() || ownerOf(found).isPresent())) {
      throw found.claim.hasTaken(image);
    }
  }

  /** Notes that a disk's image holds everything, and is not open. */
  public void markClean(String key, UUID id, long epoch) throws IOException {
    change(
        key,
        found ->
            found != null && found.claim.id().equals(id) && found.claim.epoch() <= epoch
                ? new Entry(found.claim.in(new Clean()), found.image, found.isHandedBack)
                : found);
  }

  /** Gives up a disk's claim. A forced one stays, so that the overridden host finds out. */
  public void lift(String key, UUID id) throws IOException {
    change(
        key,
        found -> {
          if (found == null || !found.claim.id().equals(id)) {
            return found;
          }
          return found.claim.forced()
              ? new Entry(found.claim.in(new Lifted()), found.image, false)
              : null;
        });
  }

  /** The owner of a claim's disk. An older agent may have detached it, or changed its image. */
  private Optional<String> ownerOf(Entry entry) throws IOException {
    Claim claim = entry.claim;
    Optional<Ownership> ownership =
        claim.state() instanceof Lifted ? Optional.empty() : registry.ownerOf(claim.disk());
    if (ownership.isPresent()
        && ownership.get().epoch() != claim.epoch()
        && specOf(claim.disk()) instanceof DiskSpec spec
        && !spec.image().equals(entry.image)) {
      return Optional.empty();
    }

    return ownership.map(Ownership::owner);
  }

  private void change(String key, Change change) throws IOException {
    while (true) {
      String before = registry.imageClaim(key).orElse(null);
      Entry next = change.apply(decode(key, before));
      String after = next == null ? null : new String(VersionedJson.encode(next), UTF_8);
      if (Objects.equals(before, after) || registry.replaceImageClaim(key, before, after)) {
        return;
      }
    }
  }

  private static @Nullable Entry decode(String key, @Nullable String json) throws IOException {
    return json == null
        ? null
        : VersionedJson.decode(json.getBytes(UTF_8), Entry.class, "ZooKeeper's claim on " + key);
  }
}
