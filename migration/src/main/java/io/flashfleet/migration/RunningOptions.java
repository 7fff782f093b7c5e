package io.flashfleet.migration;

import io.flashfleet.cache.CachedDisk;
import io.flashfleet.cache.Cleaning;
import io.flashfleet.cache.DiskOptions;
import io.flashfleet.cache.JournalMode;
import io.flashfleet.cache.WriteMode;
import io.flashfleet.migration.Tenure.Offering;
import io.flashfleet.migration.replica.Mirror;
import io.flashfleet.migration.state.DiskSpec;
import java.io.IOException;
import org.jspecify.annotations.Nullable;

/**
 * The options that a served disk really runs with, and the mirror that they ask for. They differ
 * from the operator's while the disk drains: its VM has stopped, it is leaving, or it lacks
 * replicas.
 */
final class RunningOptions {
  private final LocalDisk local;
  private final HostParts host;
  private final Object optionsLock = new Object();

  RunningOptions(LocalDisk local, HostParts host) {
    this.local = local;
    this.host = host;
  }

  /** Takes no control lock, since a guest's flush that loses a replica calls it too. */
  void applyOptions() throws IOException {
    synchronized (optionsLock) {
      CachedDisk open = local.cached();
      StoredDisk disk = local.peek();
      if (open != null && disk != null && disk.isOwner()) {
        DiskOptions options =
            optionsInForce(
                disk,
                mirror() instanceof Mirror mirror && mirror.allowsWriteBack(disk.spec().options()));
        if (!open.options().equals(options)) {
          open.setOptions(options);
        }
      }
    }
  }

  DiskOptions optionsInForce(StoredDisk disk, boolean hasItsReplicas) {
    DiskOptions options = disk.spec().options();
    boolean lacksReplicas =
        options.replicas() > 0 && (!hasItsReplicas || disk.tenure() instanceof Offering);
    if (lacksReplicas && options.mode() == WriteMode.WRITE_BACK) {
      options = options.withMode(WriteMode.WRITE_THROUGH);
    }
    if (local.registration.isPending()) {
      return options.withCleaning(Cleaning.OFF);
    }
    boolean draining =
        (lacksReplicas && disk.mayBeDirty())
            || (disk.tenure() instanceof Tenure.Owning owning && owning.released())
            || (disk.tenure() instanceof Offering offer
                && offer.move().strategy() == Strategy.DRAIN);
    return draining ? options.withCleaning(Cleaning.EAGER).withJournal(JournalMode.OFF) : options;
  }

  /** Readies the gate for a disk that has just been opened, and closes the disk if it cannot. */
  void startMirror(CachedDisk open) throws IOException {
    try {
      Mirror mirror = newMirror(open);
      if (mirror == null) {
        StoredDisk disk = local.owned();
        host.replication().dissolveIfAny(disk.spec().image(), disk.id(), disk.epoch());
      }
      local.liveGate().mirrorTo(mirror);
      if (mirror != null) {
        open.setOptions(
            optionsInForce(local.owned(), mirror.allowsWriteBack(local.owned().spec().options())));
      }
    } catch (IOException | RuntimeException e) {
      LocalDisk.closeQuietly(open);
      throw e;
    }
  }

  /** Starts a mirror, if the options have come to ask for one while the disk is served. */
  void keepMirror() throws IOException {
    CachedDisk open = local.cached();
    if (open != null && mirror() == null) {
      local.liveGate().mirrorTo(newMirror(open));
      applyOptions();
    }
  }

  /** Ends the mirror. It must be done before the record stops asking for replicas. */
  void dropMirror() throws IOException {
    Mirror mirror = mirror();
    StoredDisk disk = local.owned();
    if (mirror != null) {
      mirror.dissolve();
      local.liveGate().mirrorTo(null);
    } else if (disk.spec().options().replicas() > 0) {
      // A mirror that failed to start may have got as far as the roster.
      host.replication().dissolve(disk.spec().image(), disk.id(), disk.epoch());
    }
  }

  private @Nullable Mirror newMirror(CachedDisk open) throws IOException {
    StoredDisk disk = local.owned();
    return disk.spec().options().replicas() == 0
        ? null
        : new Mirror(host.replication(), new MirrorOwner(), open, disk.id(), disk.epoch());
  }

  private @Nullable Mirror mirror() {
    Gate current = local.gate();
    return current == null ? null : current.mirror();
  }

  /** Whether the disk is still served here, though it has been taken over. */
  boolean isDeposed() {
    return local.cached() != null && mirror() instanceof Mirror mirror && mirror.isDeposed();
  }

  private final class MirrorOwner implements Mirror.Owner {
    @Override
    public DiskSpec spec() throws IOException {
      return local.owned().spec();
    }

    @Override
    public boolean isBorrowing() {
      Arrival arriving = local.arrival();
      return arriving != null && arriving.remoteDirtyBytes() > 0;
    }

    @Override
    public boolean isStopping() {
      return host.patience().hasEnded();
    }

    @Override
    public void applyOptions() throws IOException {
      RunningOptions.this.applyOptions();
    }
  }
}
