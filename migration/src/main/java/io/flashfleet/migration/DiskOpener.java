package io.flashfleet.migration;

import io.flashfleet.cache.CachedDisk;
import io.flashfleet.cache.DiskOptions;
import io.flashfleet.cache.LayerSummary;
import io.flashfleet.cache.WriteMode;
import io.flashfleet.migration.Tenure.Owning;
import io.flashfleet.migration.image.ChainComparison;
import io.flashfleet.migration.image.ImageChange;
import io.flashfleet.migration.image.ImageChange.Cause;
import io.flashfleet.migration.image.ImageGuard;
import io.flashfleet.migration.image.KnownImage;
import io.flashfleet.migration.image.WriteLease;
import io.flashfleet.migration.state.Claim;
import io.flashfleet.migration.state.DiskSpec;
import io.flashfleet.storage.Fingerprint;
import io.flashfleet.storage.Image;
import io.flashfleet.storage.ImageBackend.Access;
import io.flashfleet.storage.ImageChangedException;
import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.StorageException.Kind;
import java.io.IOException;
import java.util.List;
import java.util.Optional;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Opens an owned disk, once it is sure that the flash, the claim and the image all belong together.
 * An image that has changed is taken as it is if no dirty data and no guest depend on the old one.
 * Callers hold the control lock.
 */
final class DiskOpener {
  private static final Logger LOG = LoggerFactory.getLogger(DiskOpener.class);

  /** Why a disk is being opened. */
  enum Occasion {
    /** Background work, which must not wait for ZooKeeper. */
    UPKEEP,
    REQUEST,
    /** The former owner has just let go, and a guest may be waiting. */
    HANDOVER,
    /** A VM is about to start, so there is no guest, even though the hook lists one. */
    START
  }

  private final LocalDisk local;
  private final HostParts host;
  private final String name;
  private String lockOverriddenFor = "";

  DiskOpener(LocalDisk local, HostParts host) {
    this.local = local;
    this.host = host;
    name = local.name();
  }

  /** Passes over a dead host's lock on the image, for this stay and until the agent restarts. */
  void overrideLock(StoredDisk disk) {
    lockOverriddenFor = disk.layer();
  }

  CachedDisk open(Occasion occasion) throws IOException {
    boolean wasHandedBack = local.image.isHandedBack();
    boolean hasGuest = occasion != Occasion.START && local.image.mayHaveGuest();
    checkFlash(local.owned(), wasHandedBack);
    local.image.state.requireReadable();
    StoredDisk disk = local.owned();
    boolean isHandover = occasion == Occasion.HANDOVER;
    boolean hasPreCopy = disk.arrival() instanceof Move move && local.arrivalOf(move).hasPreCopy();
    // Opening may repair the image, so the claim comes first.
    Claim claim =
        isHandover ? null : Claim.verifyBeforeOpening(disk.spec().image(), disk.id(), disk.epoch());
    // A takeover that was cut short has written the image with this disk's own data.
    boolean wasInterrupted = claim != null && claim.heir() != null;
    WriteLease lease = wasInterrupted ? WriteLease.UNBOUNDED : leaseOf(disk);
    ChainComparison.Handler handler = change -> handle(change, hasGuest);
    ChainComparison comparison =
        new ChainComparison(local.image.layers(disk), lease, disk.arrival() != null, handler);
    comparison.checkNames(host.images());
    local.registration.beforeOpening(
        isHandover, hasGuest || isMoving(disk), occasion != Occasion.UPKEEP);
    Image image =
        local.image.open(
            disk,
            lockOverriddenFor.equals(disk.layer()) ? Access.WRITE_FENCED : Access.WRITE,
            comparison);
    try {
      ImageGuard guard = local.image.guard();
      comparison.checkLength(guard.layers().size());
      if (!wasInterrupted) {
        checkOpened(image, guard.layers(), wasHandedBack, handler);
      }
      guard.start(isHandover);
      local.image.releaseDeleted();
      return attach(claim(local.owned(), image.size(), hasPreCopy), image);
    } catch (IOException | RuntimeException e) {
      LocalDisk.closeQuietly(image);
      throw e;
    }
  }

  /** The guest of a disk that is moving may be running on the other host. */
  private static boolean isMoving(StoredDisk disk) {
    return disk.arrival() != null || disk.tenure() instanceof Tenure.Offering;
  }

  /** A recovery that had no state directory leaves word of its writes on the flash. */
  private WriteLease leaseOf(StoredDisk disk) throws IOException {
    if (layerOf(disk).orElse(null) instanceof LayerSummary layer
        && Origin.of(layer).recovery() instanceof WriteLease ofRecovery) {
      return ofRecovery;
    }
    return local.image.state.lease();
  }

  private Optional<LayerSummary> layerOf(StoredDisk disk) {
    return host.cache().layers().stream()
        .filter(layer -> layer.name().equals(disk.layer()))
        .findFirst();
  }

  private CachedDisk attach(StoredDisk disk, Image image) throws IOException {
    DiskOptions options = local.running.optionsInForce(disk, true);
    return disk.arrival() instanceof Move move
        ? local.arrivalOf(move).attach(disk, originOf(disk), image, options)
        : host.cache().attach(disk.layer(), originOf(disk), image, options);
  }

  private void checkFlash(StoredDisk disk, boolean wasHandedBack) throws IOException {
    if (host.cache().failure() instanceof IOException failure && disk.arrival() == null) {
      if (!wasHandedBack) {
        throw new StorageException(Kind.IO, Attachment.flashFailed(failure));
      }
      // The disk goes on without the flash, as it would have if its VM had kept running.
      host.forgetLayer(disk.layer());
    }
    if (disk.flash().equals(host.cache().id())) {
      return;
    }
    if (disk.mayBeDirty()) {
      throw new StorageException(
          Kind.IO,
          "disk %s may have dirty data on flash %s, but this flash is blank or another; put that flash back, or detach with --discard-dirty"
              .formatted(name, disk.flash()));
    }
    host.forgetLayer(disk.layer());
    local.save(disk.withFlash(host.cache().id()));
  }

  /** Makes up for what a fingerprint cannot show. */
  private void checkOpened(
      Image image, List<Fingerprint> layers, boolean wasHandedBack, ChainComparison.Handler handler)
      throws IOException {
    StoredDisk disk = local.owned();
    KnownImage known = local.image.known(disk);
    boolean acceptsAnything = known != null && known.layers().isEmpty();
    if (!acceptsAnything
        && UnrecordedChanges.find(
                image,
                layers,
                disk,
                local.image.state.of(disk.id()).isRecordedAt(disk.epoch()),
                host.cache())
            instanceof ImageChange change) {
      handler.handle(change);
    }
    if (wasHandedBack && !layers.getFirst().version().showsAllWrites()) {
      host.cache().forgetClean(disk.layer());
    }
  }

  private void handle(ImageChange change, boolean hasGuest) throws IOException {
    StoredDisk disk = local.owned();
    long dirtyBytes = dirtyBytes(disk);
    if (dirtyBytes == 0
        && !hasGuest
        && disk.tenure() instanceof Owning
        && change.cause() != Cause.GONE
        && change.cause() != Cause.RENUMBERED
        && change.cause() != Cause.MIXED
        && !(change.cause() == Cause.RESIZED && disk.arrival() != null)) {
      // A size is compared on the open image, whose server may take no second connection.
      if (change.cause() != Cause.RESIZED) {
        requireAdoptable(disk, disk.spec());
      }
      LOG.info("disk {} starts with an empty cache: {}", name, change.describe());
      dropCache();
      return;
    }
    // What a former owner said of the image is so far only in memory.
    local.image.state.update(disk.id(), record -> record);
    String message =
        ImageRemedies.forStoppedDisk(
            disk.spec(), change, dirtyBytes, hasGuest, local.image.whereabouts());
    // Storage that is not mounted yet looks the same as an image that is gone, and is worth a wait.
    throw change.cause() == Cause.GONE
        ? new StorageException(Kind.NOT_FOUND, message)
        : new ImageChangedException(message);
  }

  /** Gives the layers that are new to a disk the checks that they would get in an attach. */
  void requireAdoptable(StoredDisk disk, DiskSpec spec) throws IOException {
    List<Fingerprint> known = local.image.layers(disk);
    for (Fingerprint layer : host.images().examineChain(spec)) {
      if (known.stream().noneMatch(old -> old.identity().isSame(layer.identity()))) {
        host.images().requireOneBase(spec);
        local.registration.refuseIfDirty(layer);
      }
    }
  }

  /** On this flash and on those of former owners. */
  long dirtyBytes(StoredDisk disk) throws IOException {
    long here = layerOf(disk).map(LayerSummary::dirtyBytes).orElse(0L);
    return disk.arrival() == null
        ? here
        : here + host.state().loadLoans(name, disk.epoch(), disk.sizeBytes()).bytes();
  }

  /** Drops all that this host, former owners and replicas hold of a disk that is not open. */
  void dropCache() throws IOException {
    StoredDisk disk = local.owned();
    host.replication().dissolveIfAny(disk.spec().image(), disk.id(), disk.epoch());
    if (disk.arrival() instanceof Move move) {
      Arrival arrival = local.arrivalOf(move);
      arrival.stop();
      arrival.abandonLoans();
      local.save(disk.withArrival(null));
      host.state().deleteLoans(name, disk.epoch());
    }
    host.forgetLayer(disk.layer());
    local.image.setLayers(disk, List.of());
  }

  /** With the image's lock held, checks that nobody took the image while we did not hold it. */
  private StoredDisk claim(StoredDisk disk, long sizeBytes, boolean hasPreCopy) throws IOException {
    Claim found =
        Takeover.reclaim(host.cache(), disk.layer(), Origin.of(disk, local.image.layers(disk)));
    if (found == null
        && !disk.mayBeDirty()
        && !hasPreCopy
        && Claim.isPossible(disk.spec().image())) {
      // Someone attached and detached the image meanwhile.
      host.forgetLayer(disk.layer());
    }
    boolean dirty = disk.mayBeDirty() || disk.spec().options().mode() == WriteMode.WRITE_BACK;
    StoredDisk next = disk.withSpec(disk.spec(), sizeBytes).withMayBeDirty(dirty);
    if (!next.equals(disk)) {
      local.save(next);
    }
    if (found == null || found.dirty() != dirty) {
      local.updateClaim();
    }
    return next;
  }

  private String originOf(StoredDisk disk) throws IOException {
    return Origin.of(disk, local.image.layers(disk)).encode();
  }
}
