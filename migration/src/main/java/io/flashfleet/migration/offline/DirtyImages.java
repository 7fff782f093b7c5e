package io.flashfleet.migration.offline;

import io.flashfleet.migration.image.ImageState;
import io.flashfleet.migration.image.KnownImage;
import io.flashfleet.migration.image.RegisteredClaims;
import io.flashfleet.migration.ownership.StateDirectory;
import io.flashfleet.migration.ownership.StoredDisk;
import io.flashfleet.migration.registry.Registry;
import io.flashfleet.migration.registry.RegistryAddress;
import io.flashfleet.migration.registry.RegistryUnavailableException;
import io.flashfleet.migration.state.Claim;
import io.flashfleet.migration.state.DamagedFileException;
import io.flashfleet.migration.state.DirectoryFiles;
import io.flashfleet.storage.Fingerprint;
import io.flashfleet.storage.ImageBackend;
import io.flashfleet.storage.ImageIdentity;
import io.flashfleet.storage.StorageException;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Finds out, with no agent, whether an image lacks data that is on some flash. It asks the claim
 * beside the image, this host's state directory, and the fleet's ZooKeeper.
 */
public final class DirtyImages {
  private static final Logger LOG = LoggerFactory.getLogger(DirtyImages.class);

  private final Path stateDirectory;

  /** Takes the state directory of this host's agent, which need not exist. */
  public DirtyImages(Path stateDirectory) {
    this.stateDirectory = stateDirectory;
  }

  /** Says why the first of these layers that must not be opened directly must not be. */
  public Optional<String> refusal(List<ImageBackend> layers) throws IOException {
    List<Fingerprint> unclaimed = new ArrayList<>();
    for (ImageBackend layer : layers) {
      try {
        Fingerprint found = layer.examine();
        if (recordedHere(found) instanceof String disk) {
          return Optional.of(refusal(found, "on this host", disk));
        }
        Claim claim =
            Claim.readUnderClaimedName(found.name()) instanceof Claim followed
                    && followed.state().isDirty()
                ? followed
                : Claim.read(found.name());
        if (claim == null) {
          unclaimed.add(found);
        } else if (claim.state().isDirty()) {
          return Optional.of(
              refusal(found, claim.owner(), claim.disk()) + Claim.adviceOnCopy(found.name()));
        }
      } catch (IOException e) {
        if (e instanceof DamagedFileException
            || StorageException.kindOf(e) == StorageException.Kind.UNSUPPORTED) {
          return Optional.of(
              e.getMessage()
                  + ". That claim may be a dirty one; if no flash holds data of its image, delete it");
        }
        LOG.warn("{} is not checked: {}", layer.location(), e.getMessage());
      }
    }

    RegistryAddress fleet = unclaimed.isEmpty() ? null : RegistryAddress.read(stateDirectory);
    try {
      return fleet == null
          ? Optional.empty()
          : fleet.use(registry -> registered(unclaimed, registry));
    } catch (RegistryUnavailableException e) {
      LOG.warn("other hosts' claims in ZooKeeper are not checked: {}", e.getMessage());
      return Optional.empty();
    }
  }

  private static Optional<String> registered(List<Fingerprint> layers, Registry registry)
      throws IOException {
    for (Fingerprint layer : layers) {
      RegisteredClaims.Entry entry =
          new RegisteredClaims(registry).findLive(layer.identity().key());
      if (entry != null && entry.claim().state().isDirty()) {
        return Optional.of(refusal(layer, entry.claim().owner(), entry.claim().disk()));
      }
    }
    return Optional.empty();
  }

  /** Returns the disk of this host that may have dirty data of the layer, under whatever name. */
  private @Nullable String recordedHere(Fingerprint layer) throws IOException {
    if (!Files.isDirectory(stateDirectory)) {
      return null;
    }
    StateDirectory state = new StateDirectory(DirectoryFiles.openForReading(stateDirectory));
    for (String name : state.diskNames()) {
      try {
        if (state.load(name) instanceof StoredDisk disk
            && disk.isOwner()
            && holds(disk, layer, state)) {
          return name;
        }
      } catch (StorageException e) {
        LOG.warn("disk {} is not checked: {}", name, e.getMessage());
      }
    }
    return null;
  }

  /** An image with no claim beside it may have no lock either, so it counts while it is open. */
  private static boolean holds(StoredDisk disk, Fingerprint layer, StateDirectory state)
      throws IOException {
    ImageState image = state.imageState(disk.spec().name(), _ -> {});
    image.load();
    if (!disk.mayBeDirty()
        && (image.of(disk.id()).use().isHandedBack() || Claim.isPossible(layer.name()))) {
      return false;
    }
    KnownImage known = image.of(disk.id()).knownAt(disk.epoch(), disk.image());
    ImageIdentity identity =
        known == null || known.layers().isEmpty()
            ? ImageBackend.at(disk.image()).examine().identity()
            : known.layers().getFirst().identity();
    return identity.key().equals(layer.identity().key());
  }

  private static String refusal(Fingerprint layer, String agent, String disk) {
    return "%s may lack data that the agent %s holds on flash, as disk %s, so the VM must not open it directly. Start the VM on that disk; or run `flashfleet disk detach %s` on that agent, or `flashfleet recover` on its flash if it is down"
        .formatted(layer.name(), agent, disk, disk);
  }
}
