package io.flashfleet.migration.lifecycle;

import io.flashfleet.migration.ReopenOptions;
import io.flashfleet.migration.image.ChainComparison;
import io.flashfleet.migration.image.ImageChange;
import io.flashfleet.migration.ownership.DiskOwnership;
import io.flashfleet.migration.ownership.Fleet;
import io.flashfleet.migration.ownership.LocalStorage;
import io.flashfleet.migration.ownership.OwnershipState.Offering;
import io.flashfleet.migration.ownership.StoredDisk;
import io.flashfleet.migration.serving.ImageStore;
import io.flashfleet.migration.serving.ServedDisk;
import io.flashfleet.migration.state.Claim;
import io.flashfleet.migration.state.DiskSpec;
import io.flashfleet.migration.transfer.BestEffort;
import io.flashfleet.storage.Fingerprint;
import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.StorageException.Kind;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import java.util.Objects;

/** What an operator does about a disk that has stopped because its image changed. */
public record Reopening(
    DiskOwnership ownership,
    ServedDisk served,
    LocalStorage storage,
    ImageStore images,
    Fleet fleet) {

  /** The caller holds the control lock. A refusal changes nothing. */
  public void run(ReopenOptions options) throws IOException {
    StoredDisk disk = ownership.owned();
    if (disk.state() instanceof Offering offering) {
      throw offering.move().inProgress();
    }
    if (options.discardsDirty() && options.isForced()) {
      throw new StorageException(
          Kind.INVALID,
          "--discard-dirty keeps the image, and --force keeps the dirty data; give one of them");
    }
    DiskSpec spec =
        disk.spec().withImage(Objects.requireNonNullElse(options.image(), disk.image()));
    if (opensAsItIs(spec, options)) {
      return;
    }
    if (options.discardsDirty() && served.export.isInUse()) {
      throw new StorageException(
          Kind.IN_USE,
          "disk %s is in use, and its guest would go on with other data than it has read; stop its VM or NBD client first"
              .formatted(name()));
    }
    List<Fingerprint> found = examine(disk, spec);
    boolean isSame = !options.discardsDirty() && isSame(disk, found, options.isForced());
    served.suspend();
    if (options.isForced() || options.discardsDirty()) {
      // This replaces an image record that cannot be read.
      served.image.state.updateLater(disk.id(), record -> record);
    }
    if (options.discardsDirty() || (!isSame && !options.isForced())) {
      served.opener.dropCache();
      served.image.changeUse(use -> use.withClient(false));
    } else if (!isSame) {
      storage.cache().forgetClean(disk.layer());
    }
    switchTo(spec, found);
    served.image.releaseDeleted();
    try {
      served.serve();
    } catch (IOException e) {
      // Left with no known layers, the disk would accept whatever it found at its next attempt.
      served.image.setLayers(ownership.owned(), found);
      throw e;
    }
  }

  /**
   * Returns true if the disk opens with no help. If it does, flags that would lose data are
   * refused.
   */
  private boolean opensAsItIs(DiskSpec spec, ReopenOptions options) throws IOException {
    boolean isSameName = spec.equals(ownership.owned().spec());
    if (served.image.isHandedBack() && !isSameName) {
      return false;
    }
    served.image.check();
    try {
      served.serve();
    } catch (IOException e) {
      if (options.equals(ReopenOptions.DEFAULTS)) {
        throw e;
      }
      return false;
    }
    if (isSameName
        && (!options.discardsDirty() || served.opener.dirtyBytes(ownership.owned()) == 0)) {
      return true;
    }
    throw new StorageException(
        Kind.INVALID,
        "disk %s has not stopped: %s is still the image that it knows. To put it on another, or give up its dirty data, detach it"
            .formatted(name(), ownership.owned().image()));
  }

  /** Looks at the image that the disk is to go on with, and refuses one that is another disk's. */
  private List<Fingerprint> examine(StoredDisk disk, DiskSpec spec) throws IOException {
    images.check(spec);
    List<Fingerprint> found = images.examineChain(spec);
    boolean isRenamed = !spec.equals(disk.spec());
    if (isRenamed
        && Claim.read(spec.image()) instanceof Claim other
        && !other.id().equals(disk.id())) {
      throw new StorageException(
          Kind.IN_USE,
          "%s is the image of disk %s on agent %s; check the path"
              .formatted(spec.image(), other.disk(), other.owner()));
    }
    if (isRenamed) {
      refuseIfOnlyABaseChanged(disk, found.getFirst());
    }
    Claim beside = Claim.verifyBeforeOpening(spec.image(), disk.id(), disk.epoch());
    served.opener.requireAdoptable(disk, spec);
    if (isRenamed) {
      images.requireOneBase(spec);
      images.requireReplicable(spec);
      served.registration.refuseIfTaken(found.getFirst(), beside, false);
    }
    return found;
  }

  /** Refuses another image if anything depends on the old one, unless it is forced. */
  private boolean isSame(StoredDisk disk, List<Fingerprint> found, boolean isForced)
      throws IOException {
    List<Fingerprint> known = served.image.layers(disk);
    List<ImageChange> changes = new ArrayList<>();
    new ChainComparison(known, served.image.state.lease(), disk.arrival() != null, changes::add)
        .checkAll(found);
    if (changes.isEmpty() && !known.isEmpty()) {
      return true;
    }
    if (isForced || (served.opener.dirtyBytes(disk) == 0 && !served.image.mayHaveGuest())) {
      return false;
    }
    throw new StorageException(
        Kind.INVALID,
        "nothing shows that %s is the image that disk %s stopped with, unchanged. If it is an exact copy of that, add --force; on any other content, the disk's data would be corrupt"
            .formatted(found.getFirst().name(), name()));
  }

  /** A crash leaves the disk stopped on the old name, or with the new one and a claim beside it. */
  private void switchTo(DiskSpec spec, List<Fingerprint> found) throws IOException {
    StoredDisk before = ownership.owned();
    List<Fingerprint> old = served.image.layers(before);
    StoredDisk next = before.withSpec(spec, before.sizeBytes());
    if (!spec.equals(before.spec())) {
      next.claim(fleet.name(), false).write(spec.image());
      BestEffort.run(name(), () -> fleet.dissolveReplicas(before));
      ownership.save(next);
    }
    served.image.setLayers(next, List.of());
    if (!old.isEmpty() && !old.getFirst().location().equals(found.getFirst().location())) {
      Claim.liftAt(old.getFirst().location(), before.id());
    }
  }

  /** Refuses an --image that names a renamed base, which would drop the layers above it. */
  private void refuseIfOnlyABaseChanged(StoredDisk disk, Fingerprint found) throws IOException {
    List<Fingerprint> known = served.image.layers(disk);
    if (known.isEmpty() || known.getFirst().identity().isSame(found.identity())) {
      return;
    }
    if (known.stream().anyMatch(layer -> layer.identity().isSame(found.identity()))) {
      throw new StorageException(
          Kind.INVALID,
          "%s is a backing file of disk %s, and --image names the top layer; give a backing file's new name with `qemu-img rebase -u`"
              .formatted(found.name(), name()));
    }
    if (!known.getFirst().identity().isWeak()
        && ImageChange.since(known.getFirst(), images, served.image.state.lease()) == null) {
      throw new StorageException(
          Kind.INVALID,
          "the top layer of disk %s, which is what --image names, is still at %s and unchanged; to put the disk on another image, detach it"
              .formatted(name(), disk.image()));
    }
  }

  private String name() {
    return ownership.name();
  }
}
