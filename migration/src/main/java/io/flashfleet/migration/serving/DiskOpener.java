package io.flashfleet.migration.serving;

import io.flashfleet.cache.CachedDisk;
import io.flashfleet.cache.DiskOptions;
import io.flashfleet.cache.FlashCache;
import io.flashfleet.cache.LayerSummary;
import io.flashfleet.migration.image.ChainComparison;
import io.flashfleet.migration.image.ImageChange;
import io.flashfleet.migration.image.ImageChange.Cause;
import io.flashfleet.migration.image.ImageGuard;
import io.flashfleet.migration.image.KnownImage;
import io.flashfleet.migration.image.WriteLease;
import io.flashfleet.migration.incoming.IncomingCache;
import io.flashfleet.migration.ownership.DiskOwnership;
import io.flashfleet.migration.ownership.Fleet;
import io.flashfleet.migration.ownership.LocalStorage;
import io.flashfleet.migration.ownership.MoveAttempt;
import io.flashfleet.migration.ownership.Origin;
import io.flashfleet.migration.ownership.OwnershipState.Offering;
import io.flashfleet.migration.ownership.OwnershipState.Owning;
import io.flashfleet.migration.ownership.StoredDisk;
import io.flashfleet.migration.state.Claim;
import io.flashfleet.migration.state.ClaimState.Dirty;
import io.flashfleet.migration.state.ClaimState.TakingOver;
import io.flashfleet.migration.state.DiskSpec;
import io.flashfleet.migration.transfer.BestEffort;
import io.flashfleet.storage.Fingerprint;
import io.flashfleet.storage.Image;
import io.flashfleet.storage.ImageBackend.Access;
import io.flashfleet.storage.ImageChangedException;
import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.StorageException.Kind;
import java.io.IOException;
import java.util.List;
import java.util.Optional;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Opens an owned disk, once it is sure that the flash, the claim and the image all belong together.
 * An image that has changed is taken as it is if no dirty data and no guest depend on the old one.
 * Callers hold the control lock.
 */
public final class DiskOpener {
  private static final Logger LOG = LoggerFactory.getLogger(DiskOpener.class);

  /** Why a disk is being opened. */
  public enum Occasion {
    /** Background work, which must not wait for ZooKeeper. */
    BACKGROUND,
    REQUEST,
    /** The former owner has just let go, and a guest may be waiting. */
    HANDOVER,
    /** A VM is about to start, so there is no guest, even though the hook lists one. */
    START
  }

  private final DiskOwnership ownership;
  private final DiskImage diskImage;
  private final IncomingCaches incoming;
  private final Registration registration;
  private final RunningOptions running;
  private final LocalStorage storage;
  private final ImageStore images;
  private final Fleet fleet;
  private String lockOverriddenFor = "";

  DiskOpener(
      DiskOwnership ownership,
      DiskImage diskImage,
      IncomingCaches incoming,
      Registration registration,
      RunningOptions running,
      LocalStorage storage,
      ImageStore images,
      Fleet fleet) {
    this.ownership = ownership;
    this.diskImage = diskImage;
    this.incoming = incoming;
    this.registration = registration;
    this.running = running;
    this.storage = storage;
    this.images = images;
    this.fleet = fleet;
  }

  /** Passes over a dead host's lock on the image, until the disk leaves or the agent restarts. */
  public void overrideLock(StoredDisk disk) {
    lockOverriddenFor = disk.layer();
  }

  CachedDisk open(Occasion occasion) throws IOException {
    boolean wasHandedBack = diskImage.isHandedBack();
    boolean hasGuest = occasion != Occasion.START && diskImage.mayHaveGuest();
    checkFlash(ownership.owned(), wasHandedBack);
    diskImage.state.requireReadable();
    StoredDisk disk = ownership.owned();
    boolean isHandover = occasion == Occasion.HANDOVER;
    boolean hasPreCopy =
        disk.arrival() instanceof MoveAttempt move && incoming.of(move).hasPreCopy();
    // Opening a qcow2 image may write repairs to it, so the claim is checked first.
    Claim claim =
        isHandover ? null : Claim.verifyBeforeOpening(disk.image(), disk.id(), disk.epoch());
    // A takeover that was cut short has written the image with this disk's own data.
    boolean wasInterrupted = claim != null && claim.state() instanceof TakingOver;
    WriteLease lease = wasInterrupted ? WriteLease.UNBOUNDED : leaseOf(disk);
    ChainComparison.Handler handler = change -> handle(change, hasGuest);
    ChainComparison comparison =
        new ChainComparison(diskImage.layers(disk), lease, disk.arrival() != null, handler);
    comparison.checkNames(images);
    registration.beforeOpening(
        isHandover, hasGuest || isMoving(disk), occasion != Occasion.BACKGROUND);
    Image image =
        diskImage.open(
            disk,
            lockOverriddenFor.equals(disk.layer()) ? Access.WRITE_FENCED : Access.WRITE,
            comparison);
    try {
      ImageGuard guard = diskImage.guard();
      comparison.checkLength(guard.layers().size());
      if (!wasInterrupted) {
        checkOpened(image, guard.layers(), wasHandedBack, handler);
      }
      boolean isAdopted = acceptsAnything(disk);
      guard.start(isHandover);
      if (isAdopted
          && !wasInterrupted
          && Claim.verify(disk.image(), disk.id(), disk.epoch()) instanceof Claim held) {
        // Writing the claim again links it with the file that now has the name.
        held.write(disk.image());
      }
      diskImage.releaseDeleted();
      return attach(claim(ownership.owned(), image.size(), hasPreCopy), image);
    } catch (IOException | RuntimeException e) {
      BestEffort.close(image);
      throw e;
    }
  }

  /** The guest of a disk that is moving may be running on the other host. */
  private static boolean isMoving(StoredDisk disk) {
    return disk.arrival() != null || disk.state() instanceof Offering;
  }

  /** A recovery that had no state directory records its writes in the layer's origin instead. */
  private WriteLease leaseOf(StoredDisk disk) throws IOException {
    if (layerOf(disk).orElse(null) instanceof LayerSummary layer
        && Origin.of(layer).recovery() instanceof WriteLease ofRecovery) {
      return ofRecovery;
    }
    return diskImage.state.lease();
  }

  private Optional<LayerSummary> layerOf(StoredDisk disk) {
    return storage.cache().layers().stream()
        .filter(layer -> layer.name().equals(disk.layer()))
        .findFirst();
  }

  private CachedDisk attach(StoredDisk disk, Image image) throws IOException {
    DiskOptions options = running.optionsInForce(disk, true);
    return disk.arrival() instanceof MoveAttempt move
        ? incoming.of(move).attach(disk, originOf(disk), image, options)
        : storage.cache().attach(disk.layer(), originOf(disk), image, options);
  }

  private void checkFlash(StoredDisk disk, boolean wasHandedBack) throws IOException {
    if (storage.cache().failure() != null && disk.arrival() == null) {
      if (!wasHandedBack) {
        storage.refuseIfFlashFailed();
      }
      // The disk goes on without the flash, as it would have if its VM had kept running.
      storage.forgetLayer(disk.layer());
    }
    if (disk.flash().equals(storage.cache().id())) {
      return;
    }
    if (disk.mayBeDirty()) {
      throw new StorageException(
          Kind.IO,
          "disk %s may have dirty data on flash %s, but this flash is blank or another; put that flash back, or detach with --discard-dirty"
              .formatted(name(), disk.flash()));
    }
    storage.forgetLayer(disk.layer());
    ownership.save(disk.withFlash(storage.cache().id()));
  }

  /** Checks what shows only on an open image, and drops clean blocks that nothing vouches for. */
  private void checkOpened(
      Image image, List<Fingerprint> layers, boolean wasHandedBack, ChainComparison.Handler handler)
      throws IOException {
    StoredDisk disk = ownership.owned();
    if (!acceptsAnything(disk)
        && UnrecordedChanges.find(
                image,
                layers,
                disk,
                diskImage.state.of(disk.id()).isRecordedAt(disk.epoch()),
                storage.cache())
            instanceof ImageChange change) {
      handler.handle(change);
    }
    if (wasHandedBack && !layers.getFirst().version().showsAllWrites()) {
      storage.cache().forgetClean(disk.layer());
    }
  }

  private boolean acceptsAnything(StoredDisk disk) {
    return diskImage.known(disk) instanceof KnownImage known && known.layers().isEmpty();
  }

  private void handle(ImageChange change, boolean hasGuest) throws IOException {
    StoredDisk disk = ownership.owned();
    long dirtyBytes = dirtyBytes(disk);
    if (dirtyBytes == 0
        && !hasGuest
        && disk.state() instanceof Owning
        && change.cause() != Cause.GONE
        && change.cause() != Cause.RENUMBERED
        && change.cause() != Cause.MIXED
        && !(change.cause() == Cause.RESIZED && disk.arrival() != null)) {
      // A size is compared on the open image, whose server may take no second connection.
      if (change.cause() != Cause.RESIZED) {
        requireAdoptable(disk, disk.spec());
      }
      LOG.info("disk {} starts with an empty cache: {}", name(), change.describe());
      dropCache();
      return;
    }
    // Save the image record that came with a handover, so that the disk stays stopped on restart.
    diskImage.state.update(disk.id(), record -> record);
    String message =
        ImageRemedies.forStoppedDisk(
            disk.spec(), change, dirtyBytes, hasGuest, diskImage.whereabouts());
    // Storage that is not mounted yet looks the same as an image that is gone, and is worth a wait.
    throw change.cause() == Cause.GONE
        ? new StorageException(Kind.NOT_FOUND, message)
        : new ImageChangedException(message);
  }

  /** Gives the layers that are new to a disk the checks that they would get in an attach. */
  public void requireAdoptable(StoredDisk disk, DiskSpec spec) throws IOException {
    List<Fingerprint> known = diskImage.layers(disk);
    for (Fingerprint layer : images.examineChain(spec)) {
      if (known.stream().noneMatch(old -> old.identity().isSame(layer.identity()))) {
        images.requireOneBase(spec);
        registration.refuseIfDirty(layer);
      }
    }
  }

  /** The disk's dirty data, on this flash and on those of former owners. */
  public long dirtyBytes(StoredDisk disk) throws IOException {
    long here = layerOf(disk).map(LayerSummary::dirtyBytes).orElse(0L);
    return disk.arrival() == null
        ? here
        : here + storage.state().loadLoans(name(), disk.epoch(), disk.sizeBytes()).bytes();
  }

  /** Drops all that this host, former owners and replicas hold of a disk that is not open. */
  public void dropCache() throws IOException {
    StoredDisk disk = ownership.owned();
    fleet.dissolveReplicas(disk);
    if (disk.arrival() instanceof MoveAttempt move) {
      IncomingCache arrival = incoming.of(move);
      arrival.stop();
      arrival.abandonLoans();
      ownership.save(disk.withArrival(null));
      storage.state().deleteLoans(name(), disk.epoch());
    }
    storage.forgetLayer(disk.layer());
    diskImage.setLayers(disk, List.of());
  }

  /** With the image's lock held, checks that nobody took the image while we did not hold it. */
  private StoredDisk claim(StoredDisk disk, long sizeBytes, boolean hasPreCopy) throws IOException {
    Claim found = reclaim(storage.cache(), disk.layer(), Origin.of(disk, diskImage.layers(disk)));
    if (found == null && !disk.mayBeDirty() && !hasPreCopy && Claim.isPossible(disk.image())) {
      // Someone attached and detached the image meanwhile.
      storage.forgetLayer(disk.layer());
    }
    boolean dirty = disk.mayBeDirty() || disk.options().mode().writesBack();
    StoredDisk next = disk.withSpec(disk.spec(), sizeBytes).withMayBeDirty(dirty);
    if (!next.equals(disk)) {
      ownership.save(next);
    }
    if (found == null || found.state().isDirty() != dirty) {
      diskImage.updateClaim();
    }
    return next;
  }

  private String originOf(StoredDisk disk) throws IOException {
    return Origin.of(disk, diskImage.layers(disk)).encode();
  }

  /**
   * For an owner that has just locked its image: checks the claim, and ends a takeover that was cut
   * short. That may have put older versions under the layer's clean blocks, so they go first.
   */
  public static @Nullable Claim reclaim(FlashCache cache, String layer, Origin origin)
      throws IOException {
    Claim claim = Claim.verifyBeforeOpening(origin.image(), origin.id(), origin.epoch());
    if (claim == null || !(claim.state() instanceof TakingOver by)) {
      return claim;
    }
    LOG.warn(
        "disk {} goes on here, since agent {} did not finish taking it over",
        claim.disk(),
        by.agent());
    cache.forgetClean(layer);
    Claim reclaimed = claim.in(new Dirty());
    reclaimed.write(origin.image());
    return reclaimed;
  }

  private String name() {
    return ownership.name();
  }
}
