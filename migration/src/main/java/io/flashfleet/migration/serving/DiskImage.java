package io.flashfleet.migration.serving;

import io.flashfleet.migration.image.ChainComparison;
import io.flashfleet.migration.image.DiskUse;
import io.flashfleet.migration.image.ImageGuard;
import io.flashfleet.migration.image.ImageReport;
import io.flashfleet.migration.image.ImageState;
import io.flashfleet.migration.image.KnownImage;
import io.flashfleet.migration.ownership.DiskOwnership;
import io.flashfleet.migration.ownership.Fleet;
import io.flashfleet.migration.ownership.StateDirectory;
import io.flashfleet.migration.ownership.StoredDisk;
import io.flashfleet.migration.state.Claim;
import io.flashfleet.migration.transfer.BestEffort;
import io.flashfleet.migration.transfer.Clock;
import io.flashfleet.storage.Fingerprint;
import io.flashfleet.storage.Image;
import io.flashfleet.storage.ImageBackend.Access;
import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.StorageException.Kind;
import java.io.IOException;
import java.util.List;
import java.util.Objects;
import java.util.function.UnaryOperator;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * What one disk knows of its image: which it is, who uses it, and the guard that watches it while
 * it is open.
 */
public final class DiskImage implements ImageGuard.Disk {
  private static final Logger LOG = LoggerFactory.getLogger(DiskImage.class);

  public final ImageState state;
  private final DiskOwnership ownership;
  private final DiskExport export;
  private final ImageStore images;
  private final Fleet fleet;
  private final Clock clock;
  private final Runnable wake;
  private volatile @Nullable ImageGuard guard;
  private volatile @Nullable ImageGuard ofDeleted;

  DiskImage(
      DiskOwnership ownership,
      DiskExport export,
      StateDirectory directory,
      ImageStore images,
      Fleet fleet,
      Clock clock,
      Runnable wake) {
    this.ownership = ownership;
    this.export = export;
    this.images = images;
    this.fleet = fleet;
    this.clock = clock;
    this.wake = wake;
    state = directory.imageState(ownership.name(), this::publish);
  }

  /** The layers as last seen, or null if nothing is known of this epoch's image. */
  @Nullable KnownImage known(StoredDisk disk) {
    return state.of(disk.id()).knownAt(disk.epoch(), disk.image());
  }

  public List<Fingerprint> layers(StoredDisk disk) {
    return known(disk) instanceof KnownImage known ? known.layers() : List.of();
  }

  /** Records layers as those of the disk. With none, whatever is found next is accepted. */
  public void setLayers(StoredDisk disk, List<Fingerprint> layers) throws IOException {
    state.update(disk.id(), record -> record.withKnown(disk.knownAs(layers)));
  }

  public DiskUse use() {
    return ownership.peek() instanceof StoredDisk disk ? state.of(disk.id()).use() : DiskUse.NONE;
  }

  public void changeUse(UnaryOperator<DiskUse> change) throws IOException {
    if (ownership.peek() instanceof StoredDisk disk
        && disk.isOwner()
        && !change.apply(use()).equals(use())) {
      state.update(disk.id(), record -> record.withUse(change.apply(record.use())));
    }
  }

  /** Whether the image is closed and unlocked, and stays so until the disk is wanted. */
  public boolean isHandedBack() {
    return use().isHandedBack()
        && ownership.peek() instanceof StoredDisk disk
        && disk.isOwner()
        && !disk.mayBeDirty()
        && known(disk) != null
        && export.cached() == null;
  }

  /** Whether a guest may hold data in its memory that it read from the image as it was. */
  public boolean mayHaveGuest() {
    return !isHandedBack() && (export.isInUse() || use().mayHaveUnlistedClient());
  }

  /** Opens the image under a new guard, which compares each layer with the known one. */
  public Image open(StoredDisk disk, Access access, ChainComparison comparison) throws IOException {
    ImageGuard next =
        new ImageGuard(images, state, disk.id(), disk.knownAs(List.of()), clock, this);
    Image image = images.open(disk.spec(), access, next.filter(comparison));
    if (guard instanceof ImageGuard last && last.isDeleted()) {
      ofDeleted = last;
    }
    guard = next;
    return image;
  }

  /** The guard of the image that is open, or was last. */
  public ImageGuard guard() throws StorageException {
    if (guard instanceof ImageGuard current) {
      return current;
    }
    throw new StorageException(Kind.SHUT_DOWN, "disk " + ownership.name() + " is not open yet");
  }

  /** Whether the open image has changed or lost its lock. */
  public boolean isStale() {
    return guard instanceof ImageGuard current && current.isStale();
  }

  /** Looks for a change now, which {@link #isStale} then shows. */
  public void check() {
    if (guard instanceof ImageGuard current) {
      current.check();
    }
  }

  /** Whether a failed request might succeed, or fail more clearly, after reopening. */
  public boolean isStaleAfterFailure() {
    if (guard instanceof ImageGuard current) {
      current.checkHandle();
    }
    return isStale();
  }

  /** Records the image's version now, so that even a write that follows at once will show. */
  public void recordVersion() {
    try {
      if (guard instanceof ImageGuard current) {
        current.recordVersion();
      }
    } catch (IOException e) {
      LOG.warn(
          "disk {}: the image's version is not recorded yet: {}", ownership.name(), e.getMessage());
    }
  }

  /** Where the image was when its name was found to lead elsewhere. */
  @Nullable String whereabouts() {
    return guard instanceof ImageGuard last ? last.whereabouts() : null;
  }

  /** Lets go of an image that was kept open because it had been deleted. */
  public void releaseDeleted() {
    Stream.of(ofDeleted, guard)
        .filter(Objects::nonNull)
        .forEach(last -> BestEffort.close(last::releaseDeleted));
    ofDeleted = null;
  }

  /** Keeps the version beside a replicated image, where a takeover looks before it writes. */
  private void publish(ImageReport report) {
    if (ownership.peek() instanceof StoredDisk disk
        && disk.options().replicas() > 0
        && disk.isOwner()
        && report.record().knownAt(disk.epoch(), disk.image()) != null) {
      BestEffort.run(ownership.name(), () -> report.writeBeside(disk.image()));
    }
  }

  /** Writes the version beside the image, or deletes it there if the disk has no replicas. */
  public void republish(StoredDisk disk) throws IOException {
    if (disk.options().replicas() > 0) {
      publish(state.report(disk.id()));
    } else {
      ImageReport.deleteBeside(disk.image());
    }
  }

  /** Gives up the claim beside the image, and beside the place where it last was. */
  public void liftClaim(StoredDisk disk) throws IOException {
    Claim.lift(disk.image(), disk.id());
    for (Fingerprint top : layers(disk).stream().limit(1).toList()) {
      Claim.liftAt(top.location(), disk.id());
    }
  }

  @Override
  public boolean mayBeDirty() {
    return ownership.peek() instanceof StoredDisk disk && disk.mayBeDirty();
  }

  @Override
  public boolean hasClients() {
    return export.clientCount() > 0;
  }

  @Override
  public void noteStale() {
    wake.run();
  }

  /** Brings the claim beside the image up to date. The image must be open. */
  public void updateClaim() throws IOException {
    StoredDisk disk = ownership.owned();
    Claim found = Claim.verify(disk.image(), disk.id(), disk.epoch());
    Claim wanted = disk.claim(fleet.name(), found != null && found.forced());
    if (!wanted.equals(found)) {
      wanted.write(disk.image());
    }
  }
}
