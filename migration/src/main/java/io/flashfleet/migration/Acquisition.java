package io.flashfleet.migration;

import io.flashfleet.migration.Tenure.Away;
import io.flashfleet.migration.Tenure.Owning;
import io.flashfleet.migration.registry.Ownership;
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
import java.util.UUID;
import org.jspecify.annotations.Nullable;

/**
 * The first step of an attach: it makes the image and the name this host's, or says whose they are.
 */
final class Acquisition {
  private final LocalDisk local;
  private final HostParts host;
  private final String name;

  Acquisition(LocalDisk local, HostParts host) {
    this.local = local;
    this.host = host;
    name = local.name();
  }

  /** Takes the image and the name, and records the disk. */
  void claim(DiskSpec spec, @Nullable StoredDisk before, boolean discardDirty) throws IOException {
    List<Fingerprint> layers = new ArrayList<>();
    Images.ContainerFilter refuseIfClaimed =
        (container, found) -> {
          // The format comes after this, since opening that may repair the image.
          if (layers.isEmpty()) {
            mustOverrideClaim(spec.image(), discardDirty);
            local.registration.refuseIfTaken(
                found, Takeover.readableClaim(spec.image()), discardDirty);
          } else {
            local.registration.refuseIfDirty(found);
          }
          layers.add(found);
          return container;
        };
    try (Image image = host.images().open(spec, Access.WRITE, refuseIfClaimed)) {
      boolean forced = mustOverrideClaim(spec.image(), discardDirty);
      long epoch = register(before, discardDirty);
      StoredDisk disk =
          new StoredDisk(
              spec,
              UUID.randomUUID(),
              image.size(),
              epoch,
              new Owning(false),
              host.cache().id(),
              false,
              null,
              List.of());
      try {
        local.image.state.delete();
        local.registration.acquire(
            disk, layers.getFirst(), Takeover.readableClaim(spec.image()), discardDirty);
        disk.claim(host.settings().name(), forced).write(spec.image());
        local.save(disk);
      } catch (IOException e) {
        host.registry().retire(name, epoch);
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
    if (claim != null && claim.dirty() && !discardDirty) {
      throw new StorageException(
          Kind.IN_USE,
          "agent %s may hold dirty data of %s, as disk %s; detach it there, run `recover` on that flash, or give the data up with --discard-dirty%s"
              .formatted(claim.owner(), image, claim.disk(), Claim.adviceOnCopy(image)));
    }
    return claim != null && (claim.dirty() || claim.forced());
  }

  /** Takes the name in ZooKeeper, and returns the epoch to start at. */
  private long register(@Nullable StoredDisk before, boolean discardDirty) throws IOException {
    String self = host.settings().name();
    Ownership found = host.registry().claim(name, self);
    if (!found.owner().equals(self) && discardDirty && !host.registry().isOnline(found.owner())) {
      found = host.registry().takeOver(name, found, self);
    }
    if (!found.owner().equals(self)) {
      throw taken(found.owner());
    }
    if (before == null || found.epoch() > before.epoch()) {
      return found.epoch();
    }
    // ZooKeeper has yet to hear that the disk left, or was detached.
    if (before.tenure() instanceof Away away && found.epoch() < before.epoch()) {
      throw taken(away.owner().name());
    }
    host.registry().publish(name, new Ownership(self, before.epoch() + 1));
    return before.epoch() + 1;
  }

  StorageException taken(String owner) {
    return new StorageException(
        Kind.IN_USE,
        "disk %s is already attached on agent %s; move or detach it there, or choose another name"
            .formatted(name, owner));
  }
}
