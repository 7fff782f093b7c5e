package io.flashfleet.migration.offline;

import io.flashfleet.cache.DiskOptions;
import io.flashfleet.cache.FlashCache;
import io.flashfleet.cache.LayerSummary;
import io.flashfleet.migration.image.ChainComparison;
import io.flashfleet.migration.image.ImageChange;
import io.flashfleet.migration.image.ImageGuard;
import io.flashfleet.migration.image.ImageState;
import io.flashfleet.migration.image.KnownImage;
import io.flashfleet.migration.image.WriteLease;
import io.flashfleet.migration.ownership.Origin;
import io.flashfleet.migration.ownership.StateDirectory;
import io.flashfleet.migration.ownership.StoredDisk;
import io.flashfleet.migration.serving.ImageRemedies;
import io.flashfleet.migration.serving.ImageStore;
import io.flashfleet.migration.serving.UnrecordedChanges;
import io.flashfleet.migration.transfer.BestEffort;
import io.flashfleet.migration.transfer.Clock;
import io.flashfleet.storage.Fingerprint;
import io.flashfleet.storage.Image;
import io.flashfleet.storage.ImageBackend.Access;
import io.flashfleet.storage.ImageChangedException;
import io.flashfleet.storage.ImageIdentity;
import io.flashfleet.storage.StorageException;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import org.jspecify.annotations.Nullable;

/**
 * Opens an image for offline recovery, and refuses one that its dirty data does not belong to.
 *
 * @param name the disk's name
 * @param isForced whether the operator vouches for the image's content
 * @param wasInterrupted whether a takeover that was cut short may have written the image
 */
record RecoveredImage(
    FlashCache cache,
    ImageStore images,
    Clock clock,
    String name,
    boolean isForced,
    boolean wasInterrupted)
    implements ImageGuard.Disk {
  /** Opens the image. The disk's record and the state directory are null if they are lost. */
  Image open(
      LayerSummary layer,
      Origin origin,
      @Nullable StoredDisk disk,
      @Nullable StateDirectory directory)
      throws IOException {
    return disk == null || directory == null
        ? openUnrecorded(layer, origin)
        : openRecorded(disk, directory);
  }

  /** The guard records the version that recovery leaves, so that the agent goes on from there. */
  private Image openRecorded(StoredDisk disk, StateDirectory directory) throws IOException {
    ImageState state = directory.imageState(disk.spec().name(), _ -> {});
    state.load();
    if (isForced) {
      state.updateLater(disk.id(), record -> record);
    }
    state.requireReadable();
    KnownImage known = state.of(disk.id()).knownAt(disk.epoch(), disk.image());
    List<ImageChange> accepted = new ArrayList<>();
    ChainComparison.Handler handler =
        change -> {
          refuse(change);
          accepted.add(change);
        };
    ChainComparison comparison =
        new ChainComparison(
            known == null ? List.of() : known.layers(),
            wasInterrupted ? WriteLease.UNBOUNDED : state.lease(),
            disk.arrival() != null,
            handler);
    comparison.checkNames(images);
    ImageGuard guard =
        new ImageGuard(images, state, disk.id(), disk.knownAs(List.of()), clock, this);
    Image image = images.open(disk.spec(), Access.WRITE, guard.filter(comparison));
    try {
      comparison.checkLength(guard.layers().size());
      if (!wasInterrupted
          && UnrecordedChanges.find(
                  image,
                  guard.layers(),
                  disk,
                  state.of(disk.id()).isRecordedAt(disk.epoch()),
                  cache)
              instanceof ImageChange change) {
        handler.handle(change);
      }
      if (!accepted.isEmpty()) {
        cache.forgetClean(disk.layer());
      }
      guard.start(false);
      return image;
    } catch (IOException | RuntimeException e) {
      BestEffort.close(image);
      throw e;
    }
  }

  private Image openUnrecorded(LayerSummary layer, Origin origin) throws IOException {
    List<Fingerprint> layers = new ArrayList<>();
    Image image =
        images.open(
            origin.spec(DiskOptions.DEFAULTS),
            Access.WRITE,
            (container, found) -> {
              if (layers.isEmpty()
                  && origin.identity() instanceof ImageIdentity identity
                  && !identity.isSame(found.identity())) {
                refuse(
                    new ImageChange(
                        found.name(),
                        found.hasKernelName()
                            ? ImageChange.Cause.RENUMBERED
                            : ImageChange.Cause.REPLACED));
              }
              layers.add(found);
              return container;
            });
    try {
      if (!wasInterrupted
          && UnrecordedChanges.sinceStamp(image, layers, cache.stampOf(layer.name()))
              instanceof ImageChange change) {
        refuse(change);
      }
      return image;
    } catch (IOException | RuntimeException e) {
      BestEffort.close(image);
      throw e;
    }
  }

  private void refuse(ImageChange change) throws StorageException {
    if (change.cause() == ImageChange.Cause.GONE) {
      throw new StorageException(
          StorageException.Kind.NOT_FOUND,
          change.describe()
              + "; mount its storage or put it back, or start the agent and use `disk reopen`");
    }
    if (!isForced || change.cause() == ImageChange.Cause.RENUMBERED) {
      throw new ImageChangedException(ImageRemedies.forRecovery(name, change));
    }
  }

  @Override
  public boolean mayBeDirty() {
    return true;
  }

  @Override
  public boolean hasClients() {
    return false;
  }

  @Override
  public void noteStale() {
    // The guard fails the next write or flush, which ends the recovery of this disk.
  }
}
