package io.flashfleet.migration;

import io.flashfleet.migration.Tenure.Offering;
import io.flashfleet.migration.image.ChainComparison;
import io.flashfleet.migration.image.ImageChange;
import io.flashfleet.migration.state.Claim;
import io.flashfleet.migration.state.DiskSpec;
import io.flashfleet.storage.Fingerprint;
import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.StorageException.Kind;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import java.util.Objects;

/** What an operator does about a disk that has stopped because its image changed. */
final class Reopening {
  private final LocalDisk local;
  private final HostParts host;
  private final String name;

  Reopening(LocalDisk local, HostParts host) {
    this.local = local;
    this.host = host;
    name = local.name();
  }

  /** The caller holds the control lock. A refusal changes nothing. */
  void run(ReopenOptions options) throws IOException {
    StoredDisk disk = local.owned();
    if (disk.tenure() instanceof Offering offering) {
      throw Source.beingMoved(offering.move());
    }
    if (options.discardsDirty() && options.isForced()) {
      throw new StorageException(
          Kind.INVALID,
          "--discard-dirty keeps the image, and --force keeps the dirty data; give one of them");
    }
    DiskSpec spec =
        disk.spec().withImage(Objects.requireNonNullElse(options.image(), disk.spec().image()));
    if (opensAsItIs(spec, options)) {
      return;
    }
    if (options.discardsDirty() && host.exports().isInUse(name)) {
      throw new StorageException(
          Kind.IN_USE,
          "disk %s is in use, and its guest would go on with other data than it has read; stop its VM or NBD client first"
              .formatted(name));
    }
    List<Fingerprint> found = examine(disk, spec);
    boolean isSame = !options.discardsDirty() && isSame(disk, found, options.isForced());
    local.suspend();
    if (options.isForced() || options.discardsDirty()) {
      // The record may be unreadable.
      local.image.state.updateLater(disk.id(), record -> record);
    }
    if (options.discardsDirty() || (!isSame && !options.isForced())) {
      local.opener.dropCache();
      local.image.changeUse(use -> use.withClient(false));
    } else if (!isSame) {
      host.cache().forgetClean(disk.layer());
    }
    switchTo(spec, found);
    local.image.releaseDeleted();
    try {
      local.serve();
    } catch (IOException e) {
      // Left with no known layers, the disk would accept whatever it found at its next attempt.
      local.image.setLayers(local.owned(), found);
      throw e;
    }
  }

  /**
   * A disk that has not stopped needs nothing, and is not made to lose data by a mistaken command.
   */
  private boolean opensAsItIs(DiskSpec spec, ReopenOptions options) throws IOException {
    boolean isSameName = spec.equals(local.owned().spec());
    if (local.image.isHandedBack() && !isSameName) {
      return false;
    }
    local.image.check();
    try {
      local.serve();
    } catch (IOException e) {
      if (options.equals(ReopenOptions.DEFAULTS)) {
        throw e;
      }
      return false;
    }
    if (isSameName && (!options.discardsDirty() || local.opener.dirtyBytes(local.owned()) == 0)) {
      return true;
    }
    throw new StorageException(
        Kind.INVALID,
        "disk %s has not stopped: %s is still the image that it knows. To put it on another, or give up its dirty data, detach it"
            .formatted(name, local.owned().spec().image()));
  }

  /** Looks at the image that the disk is to go on with, and refuses one that is another disk's. */
  private List<Fingerprint> examine(StoredDisk disk, DiskSpec spec) throws IOException {
    host.images().check(spec);
    List<Fingerprint> found = host.images().examineChain(spec);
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
    local.opener.requireAdoptable(disk, spec);
    if (isRenamed) {
      host.images().requireOneBase(spec);
      Attachment.refuseIfUnreplicable(spec, host);
      local.registration.refuseIfTaken(found.getFirst(), beside, false);
    }
    return found;
  }

  /**
   * Refuses another image if anything depends on the old one, unless the operator vouches for it.
   */
  private boolean isSame(StoredDisk disk, List<Fingerprint> found, boolean isForced)
      throws IOException {
    List<Fingerprint> known = local.image.layers(disk);
    List<ImageChange> changes = new ArrayList<>();
    new ChainComparison(known, local.image.state.lease(), disk.arrival() != null, changes::add)
        .checkAll(found);
    if (changes.isEmpty() && !known.isEmpty()) {
      return true;
    }
    if (isForced || (local.opener.dirtyBytes(disk) == 0 && !local.image.mayHaveGuest())) {
      return false;
    }
    throw new StorageException(
        Kind.INVALID,
        "nothing shows that %s is the image that disk %s stopped with, unchanged. If it is an exact copy of that, add --force; on any other content, the disk's data would be corrupt"
            .formatted(found.getFirst().name(), name));
  }

  /** A crash leaves the disk stopped on the old name, or with the new one and a claim beside it. */
  private void switchTo(DiskSpec spec, List<Fingerprint> found) throws IOException {
    StoredDisk before = local.owned();
    List<Fingerprint> old = local.image.layers(before);
    StoredDisk next = before.withSpec(spec, before.sizeBytes());
    if (!spec.equals(before.spec())) {
      next.claim(host.settings().name(), false).write(spec.image());
      new Retry(host.clock(), name)
          .attempt(
              () ->
                  host.replication()
                      .dissolveIfAny(before.spec().image(), before.id(), before.epoch()));
      local.save(next);
    }
    local.image.setLayers(next, List.of());
    if (!old.isEmpty() && !old.getFirst().location().equals(found.getFirst().location())) {
      Claim.liftAt(old.getFirst().location(), before.id());
    }
  }

  /** An operator who takes a renamed base for the image would put the guest on that base. */
  private void refuseIfOnlyABaseChanged(StoredDisk disk, Fingerprint found) throws IOException {
    List<Fingerprint> known = local.image.layers(disk);
    if (known.isEmpty() || known.getFirst().identity().isSame(found.identity())) {
      return;
    }
    if (known.stream().anyMatch(layer -> layer.identity().isSame(found.identity()))) {
      throw new StorageException(
          Kind.INVALID,
          "%s is a backing file of disk %s, and --image names the top layer; give a backing file's new name with `qemu-img rebase -u`"
              .formatted(found.name(), name));
    }
    if (!known.getFirst().identity().isWeak()
        && ImageChange.since(known.getFirst(), host.images(), local.image.state.lease()) == null) {
      throw new StorageException(
          Kind.INVALID,
          "the top layer of disk %s, which is what --image names, is still at %s and unchanged; to put the disk on another image, detach it"
              .formatted(name, disk.spec().image()));
    }
  }
}
