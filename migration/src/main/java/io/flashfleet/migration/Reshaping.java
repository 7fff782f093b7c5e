package io.flashfleet.migration;

import io.flashfleet.cache.CachedDisk;
import io.flashfleet.cache.JournalMode;
import io.flashfleet.migration.MigrationInfo.Phase;
import io.flashfleet.migration.Tenure.Offering;
import io.flashfleet.migration.image.ChainComparison;
import io.flashfleet.migration.state.Claim;
import io.flashfleet.migration.state.DiskSpec;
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
final class Reshaping {
  private final LocalDisk local;
  private final HostParts host;
  private final Attachment attachment;

  Reshaping(LocalDisk local, HostParts host, Attachment attachment) {
    this.local = local;
    this.host = host;
    this.attachment = attachment;
  }

  /** A crash before the record is saved is harmless, since opening a disk measures its image. */
  void resize(long sizeBytes) throws IOException {
    local.locked(
        () -> {
          StoredDisk disk = settled();
          local.image.check();
          CachedDisk cached = local.serve();
          if (sizeBytes < cached.size() || sizeBytes % Image.SECTOR_BYTES != 0) {
            throw new StorageException(
                Kind.INVALID,
                "disk %s can only grow; give a multiple of 512 that is at least its %d bytes"
                    .formatted(disk.spec().name(), cached.size()));
          }
          if (sizeBytes > cached.size()) {
            cached.grow(sizeBytes);
          }
          local.save(local.owned().withSpec(disk.spec(), sizeBytes));
        });
  }

  void snapshot(String overlay, LongConsumer remainingBytes) throws IOException {
    // The overlay comes first, so that a bad path is refused before a long drain.
    StoredDisk before =
        local.query(
            () -> {
              settled();
              local.image.check();
              local.serve();
              return settled();
            });
    if (before.spec().options().journal() == JournalMode.DEVICE) {
      throw new StorageException(
          Kind.UNSUPPORTED,
          ("a snapshot of disk %s would lack the journal on its journal device; move the journal"
                  + " back into the file system, and set --journal auto")
              .formatted(local.name()));
    }
    String created = host.images().createOverlay(overlay, before.spec(), before.sizeBytes());
    Switch change = new Switch(before, created);
    try {
      attachment.drain(remainingBytes);
      local.locked(change::make);
    } catch (IOException e) {
      if (!change.mayBeRecorded) {
        change.removeOverlay(e);
      }
      throw e;
    }
  }

  /** Returns the record of a disk that no other host is lending blocks to, or copying from. */
  private StoredDisk settled() throws StorageException {
    StoredDisk disk = local.owned();
    if (disk.tenure() instanceof Offering offering) {
      throw Source.beingMoved(offering.move());
    }
    // A former owner that is off may have yet to hear that nothing more is wanted of it.
    boolean hasArrived =
        disk.arrival() == null
            || (local.arrival() instanceof Arrival arrival && arrival.info().phase() == Phase.DONE);
    if (!hasArrived) {
      throw new StorageException(
          Kind.IN_USE,
          "the cache of disk %s is still arriving; drain the disk, and then wait for its warm-up or give that up with `migration cancel %s`"
              .formatted(local.name(), local.name()));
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
      CachedDisk cached = local.serve();
      StoredDisk now = local.owned();
      if (!now.layer().equals(before.layer())
          || !now.spec().image().equals(before.spec().image())
          || now.sizeBytes() != before.sizeBytes()) {
        throw new StorageException(
            Kind.IN_USE, "disk " + local.name() + " changed while it drained; try again");
      }
      DiskSpec spec = new DiskSpec(local.name(), overlay, ImageFormat.QCOW2, now.spec().options());
      StoredDisk next = now.withSpec(spec, now.sizeBytes());
      try {
        cached.snapshot(
            Origin.of(next, List.of(host.images().examine(overlay))).encode(),
            () -> reopen(now, next));
      } catch (IOException e) {
        if (hasClosedImage) {
          // Requests now wait at the gate, which reopens whatever the record names.
          local.liveGate().hold();
          LocalDisk.closeQuietly(cached);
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
        local.save(now);
        mayBeRecorded = false;
        return openClaimed(now);
      }
    }

    private Image openAndRecord(StoredDisk now, StoredDisk next) throws IOException {
      List<Fingerprint> below = local.image.guard().layers();
      Image image =
          openGuarded(
              next,
              Stream.concat(Stream.of(host.images().examine(overlay)), below.stream()).toList());
      try {
        Claim.verify(now.spec().image(), now.id(), now.epoch());
        next.claim(host.settings().name(), false).write(overlay);
        host.replication().vouchFor(next.spec(), now.id(), now.epoch());
        Claim.lift(now.spec().image(), now.id());
        mayBeRecorded = true;
        local.save(next);
        local.image.guard().start(false);
        return image;
      } catch (IOException e) {
        LocalDisk.closeQuietly(image);
        throw e;
      }
    }

    private Image openClaimed(StoredDisk disk) throws IOException {
      Image image = openGuarded(disk, local.image.layers(disk));
      try {
        local.updateClaim();
        local.image.guard().start(false);
        return image;
      } catch (IOException e) {
        LocalDisk.closeQuietly(image);
        throw e;
      }
    }

    private Image openGuarded(StoredDisk disk, List<Fingerprint> expected) throws IOException {
      ChainComparison comparison =
          new ChainComparison(
              expected,
              local.image.state.lease(),
              false,
              change -> {
                throw new ImageChangedException(change.describe());
              });
      return local.image.open(disk, Access.WRITE, comparison);
    }

    void removeOverlay(IOException cause) {
      try {
        host.replication().dissolveIfAny(overlay, before.id(), before.epoch());
        Claim.lift(overlay, before.id());
        Files.deleteIfExists(Path.of(overlay));
      } catch (IOException e) {
        cause.addSuppressed(e);
      }
    }
  }
}
