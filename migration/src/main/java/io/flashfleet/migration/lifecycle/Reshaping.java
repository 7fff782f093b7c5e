package io.flashfleet.migration.lifecycle;

import io.flashfleet.cache.CachedDisk;
import io.flashfleet.cache.JournalMode;
import io.flashfleet.migration.MigrationInfo.Phase;
import io.flashfleet.migration.image.ChainComparison;
import io.flashfleet.migration.incoming.IncomingCache;
import io.flashfleet.migration.ownership.DiskOwnership;
import io.flashfleet.migration.ownership.Fleet;
import io.flashfleet.migration.ownership.Origin;
import io.flashfleet.migration.ownership.OwnershipState.Offering;
import io.flashfleet.migration.ownership.StoredDisk;
import io.flashfleet.migration.serving.ImageStore;
import io.flashfleet.migration.serving.ServedDisk;
import io.flashfleet.migration.state.Claim;
import io.flashfleet.migration.state.DiskSpec;
import io.flashfleet.migration.transfer.BestEffort;
import io.flashfleet.storage.Fingerprint;
import io.flashfleet.storage.Image;
import io.flashfleet.storage.ImageBackend.Access;
import io.flashfleet.storage.ImageChangedException;
import io.flashfleet.storage.ImageFormat;
import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.StorageException.Kind;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.function.LongConsumer;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/**
 * Changes the image under a running disk: snapshots and resizing.
 *
 * <p>A snapshot takes effect with the saving of the disk's record. At that moment requests are
 * held, the old image has everything and the overlay nothing, so after a crash the disk reads the
 * same whichever of the two the record names.
 */
public record Reshaping(
    DiskOwnership ownership,
    ServedDisk served,
    Attachment attachment,
    ImageStore images,
    Fleet fleet) {

  /** A crash before the record is saved is harmless, since opening a disk measures its image. */
  public void resize(long sizeBytes) throws IOException {
    ownership.locked(
        () -> {
          StoredDisk disk = settled();
          served.image.check();
          CachedDisk cached = served.serve();
          if (sizeBytes < cached.size() || sizeBytes % Image.SECTOR_BYTES != 0) {
            throw new StorageException(
                Kind.INVALID,
                "disk %s can only grow; give a multiple of 512 that is at least its %d bytes"
                    .formatted(disk.spec().name(), cached.size()));
          }
          if (sizeBytes > cached.size()) {
            cached.grow(sizeBytes);
          }
          ownership.save(ownership.owned().withSpec(disk.spec(), sizeBytes));
        });
  }

  public void snapshot(String overlay, LongConsumer remainingBytes) throws IOException {
    // The overlay comes first, so that a bad path is refused before a long drain.
    StoredDisk before =
        ownership.query(
            () -> {
              settled();
              served.image.check();
              served.serve();
              return settled();
            });
    if (before.options().journal() == JournalMode.DEVICE) {
      throw new StorageException(
          Kind.UNSUPPORTED,
          ("a snapshot of disk %s would lack the journal on its journal device; move the journal"
                  + " back into the file system, and set --journal auto")
              .formatted(ownership.name()));
    }
    String created = images.createOverlay(overlay, before.spec(), before.sizeBytes());
    Switch change = new Switch(before, created);
    try {
      attachment.drain(remainingBytes);
      ownership.locked(change::make);
    } catch (IOException e) {
      if (!change.mayBeRecorded) {
        change.removeOverlay(e);
      }
      throw e;
    }
  }

  /** Returns the record of a disk that no other host is lending blocks to, or copying from. */
  private StoredDisk settled() throws StorageException {
    StoredDisk disk = ownership.owned();
    if (disk.state() instanceof Offering offering) {
      throw offering.move().inProgress();
    }
    // The record keeps the arrival until every former owner is told, so ask the copying instead.
    boolean hasArrived =
        disk.arrival() == null
            || (served.incoming.latest() instanceof IncomingCache arrival
                && arrival.info().phase() == Phase.DONE);
    if (!hasArrived) {
      throw new StorageException(
          Kind.IN_USE,
          "the cache of disk %s is still arriving; drain the disk, and then wait for its warm-up or give that up with `migration cancel %s`"
              .formatted(ownership.name(), ownership.name()));
    }
    return disk;
  }

  /** One attempt to put a disk on a new overlay. */
  private final class Switch {
    private final StoredDisk before;
    private final String overlay;
    private boolean mayBeRecorded;
    private boolean hasClosedImage;
    private @Nullable IOException failure;

    Switch(StoredDisk before, String overlay) {
      this.before = before;
      this.overlay = overlay;
    }

    void make() throws IOException {
      settled();
      CachedDisk cached = served.serve();
      StoredDisk now = ownership.owned();
      if (!now.layer().equals(before.layer())
          || !now.image().equals(before.image())
          || now.sizeBytes() != before.sizeBytes()) {
        throw new StorageException(
            Kind.IN_USE, "disk " + ownership.name() + " changed while it drained; try again");
      }
      DiskSpec spec = new DiskSpec(ownership.name(), overlay, ImageFormat.QCOW2, now.options());
      StoredDisk next = now.withSpec(spec, now.sizeBytes());
      try {
        cached.snapshot(
            Origin.of(next, List.of(images.examine(overlay))).encode(), () -> reopen(now, next));
      } catch (IOException e) {
        if (hasClosedImage) {
          // Requests now wait at the device, which reopens whatever the record names.
          served.export.liveDevice().hold();
          BestEffort.close(cached);
        }
        throw e;
      }
      if (failure != null) {
        throw failure;
      }
    }

    private Image reopen(StoredDisk now, StoredDisk next) throws IOException {
      hasClosedImage = true;
      try {
        return openAndRecord(now, next);
      } catch (IOException e) {
        failure = e;
        ownership.save(now);
        mayBeRecorded = false;
        return openGuarded(now, served.image.layers(now), served.image::updateClaim);
      }
    }

    private Image openAndRecord(StoredDisk now, StoredDisk next) throws IOException {
      List<Fingerprint> below = served.image.guard().layers();
      return openGuarded(
          next,
          Stream.concat(Stream.of(images.examine(overlay)), below.stream()).toList(),
          () -> {
            Claim.verify(now.image(), now.id(), now.epoch());
            next.claim(fleet.name(), false).write(overlay);
            fleet.replication().vouchFor(next.spec(), now.id(), now.epoch());
            Claim.lift(now.image(), now.id());
            mayBeRecorded = true;
            ownership.save(next);
          });
    }

    /** Opens an image, and runs {@code claim} under its lock. */
    private Image openGuarded(
        StoredDisk disk, List<Fingerprint> expected, DiskOwnership.Change claim)
        throws IOException {
      ChainComparison comparison =
          new ChainComparison(
              expected,
              served.image.state.lease(),
              false,
              change -> {
                throw new ImageChangedException(change.describe());
              });
      Image image = served.image.open(disk, Access.WRITE, comparison);
      try {
        claim.run();
        served.image.guard().start(false);
        return image;
      } catch (IOException e) {
        BestEffort.close(image);
        throw e;
      }
    }

    void removeOverlay(IOException cause) {
      try {
        fleet.replication().dissolveIfAny(overlay, before.id(), before.epoch());
        Claim.lift(overlay, before.id());
        Files.deleteIfExists(Path.of(overlay));
      } catch (IOException e) {
        cause.addSuppressed(e);
      }
    }
  }
}
