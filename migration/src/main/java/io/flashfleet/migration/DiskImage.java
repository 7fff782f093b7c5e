package io.flashfleet.migration;

import io.flashfleet.migration.image.ChainComparison;
import io.flashfleet.migration.image.DiskUse;
import io.flashfleet.migration.image.ImageGuard;
import io.flashfleet.migration.image.ImageReport;
import io.flashfleet.migration.image.ImageState;
import io.flashfleet.migration.image.KnownImage;
import io.flashfleet.migration.state.Claim;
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
final class DiskImage implements ImageGuard.Disk {
  private static final Logger LOG = LoggerFactory.getLogger(DiskImage.class);

  final ImageState state;
  private final LocalDisk local;
  private final HostParts host;
  private final Runnable wakeUpkeep;
  private volatile @Nullable ImageGuard guard;
  private volatile @Nullable ImageGuard ofDeleted;

  DiskImage(LocalDisk local, HostParts host, Runnable wakeUpkeep) {
    this.local = local;
    this.host = host;
    this.wakeUpkeep = wakeUpkeep;
    state = host.state().imageState(local.name(), this::publish);
  }

  /** The layers as last seen, or null if nothing is known of this epoch's image. */
  @Nullable KnownImage known(StoredDisk disk) {
    return state.of(disk.id()).knownAt(disk.epoch(), disk.spec().image());
  }

  List<Fingerprint> layers(StoredDisk disk) {
    return known(disk) instanceof KnownImage known ? known.layers() : List.of();
  }

  /** Records layers as those of the disk. With none, whatever is found next is accepted. */
  void setLayers(StoredDisk disk, List<Fingerprint> layers) throws IOException {
    state.update(disk.id(), record -> record.withKnown(disk.knownAs(layers)));
  }

  DiskUse use() {
    return local.peek() instanceof StoredDisk disk ? state.of(disk.id()).use() : DiskUse.NONE;
  }

  void changeUse(UnaryOperator<DiskUse> change) throws IOException {
    if (local.peek() instanceof StoredDisk disk
        && disk.isOwner()
        && !change.apply(use()).equals(use())) {
      state.update(disk.id(), record -> record.withUse(change.apply(record.use())));
    }
  }

  /** Whether the image is closed and unlocked, and stays so until the disk is wanted. */
  boolean isHandedBack() {
    return use().isHandedBack()
        && local.peek() instanceof StoredDisk disk
        && disk.isOwner()
        && !disk.mayBeDirty()
        && known(disk) != null
        && local.cached() == null;
  }

  /** Whether a guest may hold data in its memory that it read from the image as it was. */
  boolean mayHaveGuest() {
    return !isHandedBack()
        && (host.exports().isInUse(local.name()) || use().mayHaveUnlistedClient());
  }

  /** Opens the image under a new guard, which compares each layer with the known one. */
  Image open(StoredDisk disk, Access access, ChainComparison comparison) throws IOException {
    ImageGuard next =
        new ImageGuard(
            host.images(), state, disk.id(), disk.knownAs(List.of()), host.clock(), this);
    Image image = host.images().open(disk.spec(), access, next.filter(comparison));
    if (guard instanceof ImageGuard last && last.isDeleted()) {
      ofDeleted = last;
    }
    guard = next;
    return image;
  }

  /** The guard of the image that is open, or was last. */
  ImageGuard guard() throws StorageException {
    if (guard instanceof ImageGuard current) {
      return current;
    }
    throw new StorageException(Kind.SHUT_DOWN, "disk " + local.name() + " is not open yet");
  }

  /** Whether the open image has changed or lost its lock. */
  boolean isStale() {
    return guard instanceof ImageGuard current && current.isStale();
  }

  /** Looks for a change now, which {@link #isStale} then shows. */
  void check() {
    if (guard instanceof ImageGuard current) {
      current.check();
    }
  }

  /**
   * Says whether a request that has failed might succeed, or fail more clearly, after reopening.
   */
  boolean isStaleAfterFailure() {
    if (guard instanceof ImageGuard current) {
      current.checkHandle();
    }
    return isStale();
  }

  /** Records the image's version now, so that even a write that follows at once will show. */
  void recordVersion() {
    try {
      if (guard instanceof ImageGuard current) {
        current.recordVersion();
      }
    } catch (IOException e) {
      LOG.warn(
          "disk {}: the image's version is not recorded yet: {}", local.name(), e.getMessage());
    }
  }

  /** Where the image was when its name was found to lead elsewhere. */
  @Nullable String whereabouts() {
    return guard instanceof ImageGuard last ? last.whereabouts() : null;
  }

  /** Lets go of an image that was kept open because it had been deleted. */
  void releaseDeleted() {
    Stream.of(ofDeleted, guard)
        .filter(Objects::nonNull)
        .forEach(last -> LocalDisk.closeQuietly(last::releaseDeleted));
    ofDeleted = null;
  }

  /** Keeps the version beside a replicated image, where a takeover looks before it writes. */
  private void publish(ImageReport report) {
    if (local.peek() instanceof StoredDisk disk
        && disk.spec().options().replicas() > 0
        && disk.isOwner()
        && report.record().knownAt(disk.epoch(), disk.spec().image()) != null) {
      new Retry(host.clock(), local.name()).attempt(() -> report.writeBeside(disk.spec().image()));
    }
  }

  /** Follows a change in the number of replicas. */
  void republish(StoredDisk disk) throws IOException {
    if (disk.spec().options().replicas() > 0) {
      publish(state.report(disk.id()));
    } else {
      ImageReport.deleteBeside(disk.spec().image());
    }
  }

  /** Gives up the claim beside the image, and beside the place where it last was. */
  void liftClaim(StoredDisk disk) throws IOException {
    Claim.lift(disk.spec().image(), disk.id());
    for (Fingerprint top : layers(disk).stream().limit(1).toList()) {
      Claim.liftAt(top.location(), disk.id());
    }
  }

  @Override
  public boolean mayBeDirty() {
    return local.peek() instanceof StoredDisk disk && disk.mayBeDirty();
  }

  @Override
  public boolean hasClients() {
    return host.exports().clientCount(local.name()) > 0;
  }

  @Override
  public void noteStale() {
    wakeUpkeep.run();
  }
}
