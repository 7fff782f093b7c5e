package io.flashfleet.migration.lifecycle;

import io.flashfleet.migration.ownership.DiskOwnership;
import io.flashfleet.migration.ownership.Fleet;
import io.flashfleet.migration.ownership.LocalStorage;
import io.flashfleet.migration.ownership.OwnershipEvent.Attach;
import io.flashfleet.migration.ownership.OwnershipState.Away;
import io.flashfleet.migration.ownership.StoredDisk;
import io.flashfleet.migration.registry.Ownership;
import io.flashfleet.migration.serving.ImageStore;
import io.flashfleet.migration.serving.ServedDisk;
import io.flashfleet.migration.state.Claim;
import io.flashfleet.migration.state.DiskSpec;
import io.flashfleet.storage.Fingerprint;
import io.flashfleet.storage.Image;
import io.flashfleet.storage.ImageBackend.Access;
import io.flashfleet.storage.Images;
import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.StorageException.Kind;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import org.jspecify.annotations.Nullable;

/** The first step of an attach: takes the image and the name, or says whose they are. */
record Acquisition(
    DiskOwnership ownership,
    ServedDisk served,
    LocalStorage storage,
    ImageStore images,
    Fleet fleet) {

  /** Takes the image and the name, and records the disk. */
  void claim(DiskSpec spec, @Nullable StoredDisk before, boolean discardDirty) throws IOException {
    List<Fingerprint> layers = new ArrayList<>();
    Images.ContainerFilter refuseIfClaimed =
        (container, found) -> {
          // This runs before the qcow2 header is read, since opening qcow2 may write repairs.
          if (layers.isEmpty()) {
            mustOverrideClaim(spec.image(), discardDirty);
            served.registration.refuseIfTaken(found, Claim.readIfSound(spec.image()), discardDirty);
          }
          if (!layers.isEmpty() || !discardDirty) {
            served.registration.refuseIfDirty(found);
          }
          layers.add(found);
          return container;
        };
    try (Image image = images.open(spec, Access.WRITE, refuseIfClaimed)) {
      boolean forced = mustOverrideClaim(spec.image(), discardDirty);
      long epoch = register(before, discardDirty);
      Attach attach = new Attach(spec, fleet.newId(), image.size(), epoch, storage.cache().id());
      StoredDisk disk = ownership.preview(attach);
      try {
        served.image.state.delete();
        served.registration.acquire(
            disk, layers.getFirst(), Claim.readIfSound(spec.image()), discardDirty);
        disk.claim(fleet.name(), forced).write(spec.image());
        ownership.apply(attach);
      } catch (IOException e) {
        fleet.registry().retire(name(), epoch);
        throw e;
      }
    }
  }

  private static boolean mustOverrideClaim(String image, boolean discardDirty) throws IOException {
    Claim claim;
    try {
      claim = Claim.read(image);
    } catch (StorageException e) {
      if (discardDirty) {
        return true;
      }
      throw new StorageException(
          e.kind(), e.getMessage() + "; if no host has dirty data of it, give --discard-dirty", e);
    }
    if (claim != null && claim.state().isDirty() && !discardDirty) {
      throw new StorageException(
          Kind.IN_USE,
          "agent %s may hold dirty data of %s, as disk %s; detach it there, run `recover` on that flash, or give the data up with --discard-dirty%s"
              .formatted(claim.owner(), image, claim.disk(), Claim.adviceOnCopy(image)));
    }
    return claim != null && (claim.state().isDirty() || claim.forced());
  }

  /** Takes the name in ZooKeeper, and returns the epoch to start at. */
  private long register(@Nullable StoredDisk before, boolean discardDirty) throws IOException {
    String self = fleet.name();
    Ownership found = fleet.registry().claim(name(), self);
    if (!found.owner().equals(self) && discardDirty && !fleet.registry().isOnline(found.owner())) {
      found = fleet.registry().takeOver(name(), found, self);
    }
    if (!found.owner().equals(self)) {
      throw taken(found.owner());
    }
    if (before == null || found.epoch() > before.epoch()) {
      return found.epoch();
    }
    // ZooKeeper has yet to hear that the disk left, or was detached.
    if (before.state() instanceof Away away && found.epoch() < before.epoch()) {
      throw taken(away.owner().name());
    }
    fleet.registry().publish(name(), new Ownership(self, before.epoch() + 1));
    return before.epoch() + 1;
  }

  StorageException taken(String owner) {
    return new StorageException(
        Kind.IN_USE,
        "disk %s is already attached on agent %s; move or detach it there, or choose another name"
            .formatted(name(), owner));
  }

  private String name() {
    return ownership.name();
  }
}
