package io.flashfleet.migration.serving;

import io.flashfleet.cache.CachedDisk;
import io.flashfleet.cache.Cleaning;
import io.flashfleet.cache.DiskOptions;
import io.flashfleet.cache.JournalMode;
import io.flashfleet.cache.WriteMode;
import io.flashfleet.migration.Strategy;
import io.flashfleet.migration.ownership.DiskOwnership;
import io.flashfleet.migration.ownership.Fleet;
import io.flashfleet.migration.ownership.OwnershipState;
import io.flashfleet.migration.ownership.OwnershipState.Offering;
import io.flashfleet.migration.ownership.StoredDisk;
import io.flashfleet.migration.replica.Mirror;
import io.flashfleet.migration.state.DiskSpec;
import io.flashfleet.migration.transfer.BestEffort;
import io.flashfleet.migration.transfer.Patience;
import java.io.IOException;
import java.util.UUID;
import org.jspecify.annotations.Nullable;

/**
 * The options that a served disk really runs with, and the mirror that sends its writes to
 * replicas. They differ from the operator's while the disk drains: its VM has stopped, it is
 * leaving, or it lacks replicas.
 */
public final class RunningOptions {
  private final DiskOwnership ownership;
  private final DiskExport export;
  private final IncomingCaches incoming;
  private final Registration registration;
  private final Fleet fleet;
  private final Patience patience;
  private final Object optionsLock = new Object();

  RunningOptions(
      DiskOwnership ownership,
      DiskExport export,
      IncomingCaches incoming,
      Registration registration,
      Fleet fleet,
      Patience patience) {
    this.ownership = ownership;
    this.export = export;
    this.incoming = incoming;
    this.registration = registration;
    this.fleet = fleet;
    this.patience = patience;
  }

  /** Takes no control lock, since a guest's flush that loses a replica calls it too. */
  void applyOptions() throws IOException {
    synchronized (optionsLock) {
      CachedDisk open = export.cached();
      StoredDisk disk = ownership.peek();
      if (open != null && disk != null && disk.isOwner()) {
        DiskOptions options =
            optionsInForce(
                disk,
                export.mirror() instanceof Mirror mirror && mirror.allowsWriteBack(disk.options()));
        if (!open.options().equals(options)) {
          open.setOptions(options);
        }
      }
    }
  }

  DiskOptions optionsInForce(StoredDisk disk, boolean hasItsReplicas) {
    DiskOptions options = disk.options();
    boolean lacksReplicas =
        options.replicas() > 0 && (!hasItsReplicas || disk.state() instanceof Offering);
    if (lacksReplicas && options.mode().writesBack()) {
      options = options.withMode(WriteMode.WRITE_THROUGH);
    }
    if (registration.isPending()) {
      return options.withCleaning(Cleaning.OFF);
    }
    boolean draining =
        (lacksReplicas && disk.mayBeDirty())
            || (disk.state() instanceof OwnershipState.Owning owning && owning.released())
            || (disk.state() instanceof Offering offer
                && offer.move().strategy() == Strategy.DRAIN);
    return draining ? options.withCleaning(Cleaning.EAGER).withJournal(JournalMode.OFF) : options;
  }

  /** Readies the device for a disk that has just been opened, and closes the disk if it cannot. */
  void startMirror(CachedDisk open) throws IOException {
    try {
      Mirror mirror = newMirror(open);
      if (mirror == null) {
        StoredDisk disk = ownership.owned();
        fleet.dissolveReplicas(disk);
      }
      export.liveDevice().mirrorTo(mirror);
      if (mirror != null) {
        open.setOptions(
            optionsInForce(ownership.owned(), mirror.allowsWriteBack(ownership.owned().options())));
      }
    } catch (IOException | RuntimeException e) {
      BestEffort.close(open);
      throw e;
    }
  }

  /** Starts a mirror, if the options have come to ask for one while the disk is served. */
  public void keepMirror() throws IOException {
    if (export.cached() instanceof CachedDisk open && export.mirror() == null) {
      export.liveDevice().mirrorTo(newMirror(open));
      applyOptions();
    }
  }

  /** Ends the mirror. It must be done before the record stops asking for replicas. */
  public void dropMirror() throws IOException {
    Mirror mirror = export.mirror();
    StoredDisk disk = ownership.owned();
    if (mirror != null) {
      mirror.dissolve();
      export.liveDevice().mirrorTo(null);
    } else if (disk.options().replicas() > 0) {
      // A mirror that failed to start may already have written its list of replicas.
      fleet.replication().dissolve(disk.image(), disk.id(), disk.epoch());
    }
  }

  private @Nullable Mirror newMirror(CachedDisk open) throws IOException {
    StoredDisk disk = ownership.owned();
    return disk.options().replicas() == 0
        ? null
        : new Mirror(fleet.replication(), new MirrorOwner(), open, disk.id(), disk.epoch());
  }

  /** Whether the disk is still served here, though it has been taken over. */
  public boolean isDeposed() {
    return export.cached() != null
        && export.mirror() instanceof Mirror mirror
        && mirror.isDeposed();
  }

  private final class MirrorOwner implements Mirror.Owner {
    @Override
    public DiskSpec spec() throws IOException {
      return ownership.owned().spec();
    }

    @Override
    public boolean isBorrowing() {
      return incoming.remoteDirtyBytes() > 0;
    }

    @Override
    public boolean isStopping() {
      return patience.hasEnded();
    }

    @Override
    public UUID newId() {
      return fleet.newId();
    }

    @Override
    public void applyOptions() throws IOException {
      RunningOptions.this.applyOptions();
    }
  }
}
