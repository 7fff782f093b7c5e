package io.flashfleet.migration.lifecycle;

import io.flashfleet.cache.CachedDisk;
import io.flashfleet.cache.FlashCache;
import io.flashfleet.migration.image.DiskUse;
import io.flashfleet.migration.image.WriteLease;
import io.flashfleet.migration.ownership.DiskOwnership;
import io.flashfleet.migration.ownership.OwnershipEvent.Release;
import io.flashfleet.migration.ownership.OwnershipEvent.Resume;
import io.flashfleet.migration.ownership.OwnershipState.Owning;
import io.flashfleet.migration.ownership.StoredDisk;
import io.flashfleet.migration.serving.GuestDevice;
import io.flashfleet.migration.serving.ServedDisk;
import io.flashfleet.migration.transfer.Clock;
import io.flashfleet.storage.StorageException;
import java.io.IOException;
import java.time.Duration;
import java.util.function.UnaryOperator;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Gives the image of a stopped VM back to the operator. Once the disk is released, drained and
 * unused, its claim is marked clean, and the image is closed and unlocked. The clean blocks stay on
 * flash, and the export stays on offer: the next start or client opens the image again.
 */
public final class HandBack {
  private static final Logger LOG = LoggerFactory.getLogger(HandBack.class);
  private static final long VM_CHECK_INTERVAL_NS = Duration.ofSeconds(2).toNanos();

  private final DiskOwnership ownership;
  private final ServedDisk served;
  private final FlashCache cache;
  private final Clock clock;
  private long vmCheckedNs;

  public HandBack(DiskOwnership ownership, ServedDisk served, FlashCache cache, Clock clock) {
    this.ownership = ownership;
    this.served = served;
    this.cache = cache;
    this.clock = clock;
    vmCheckedNs = clock.nowNs() - VM_CHECK_INTERVAL_NS;
  }

  /** Whether the drain that follows a release is over. */
  public boolean isDue() {
    return ownership.peek() instanceof StoredDisk disk
        && disk.state() instanceof Owning owning
        && owning.released()
        && disk.arrival() == null
        && served.export.cached() instanceof CachedDisk cached
        && cached.stats().dirtyBytes() == 0;
  }

  /** Hands the image back if that is due. A disk that is still in use stops draining. */
  public void finishRelease() throws IOException {
    if (isDue()) {
      ownership.locked(this::finish);
    }
  }

  private void finish() throws IOException {
    if (!isDue()) {
      return;
    }
    CachedDisk cached = served.serve();
    if (served.export.isInUse() || cache.failure() != null) {
      cached.drain(_ -> {});
      resume(DiskUse::handingBack);
      return;
    }
    GuestDevice device = served.export.liveDevice();
    device.hold();
    try {
      cached.drain(_ -> {});
      cached.sync();
      ownership.save(ownership.owned().withMayBeDirty(false));
      served.image.updateClaim();
      served.running.dropMirror();
    } finally {
      served.close(cached);
    }
    if (!served.image.state.lease().equals(WriteLease.NONE)) {
      // While the write lease stands, the operator's next write would pass for the agent's own.
      throw new StorageException(
          StorageException.Kind.IO,
          "the version of %s could not be recorded; try again"
              .formatted(ownership.owned().image()));
    }
    served.image.changeUse(_ -> DiskUse.NONE.withHandedBack(true));
    LOG.info(
        "disk {} is drained, and {} is free for other tools",
        ownership.name(),
        ownership.owned().image());
  }

  /** Ends the release of a disk that is wanted again. */
  public void resume(UnaryOperator<DiskUse> change) throws IOException {
    served.image.changeUse(change);
    if (ownership.state() instanceof Owning owning && owning.released()) {
      ownership.apply(new Resume());
    }
  }

  /**
   * Releases a disk for which no release will come: its VM stopped while the agent was down, or an
   * NBD client used it after the VM had stopped, and has left.
   */
  public void releaseIfAbandoned() throws IOException {
    DiskUse use = served.image.use();
    if (!use.hasVm() && clock.nowNs() - vmCheckedNs >= VM_CHECK_INTERVAL_NS) {
      vmCheckedNs = clock.nowNs();
      if (served.export.hasVm()) {
        served.image.changeUse(DiskUse::withVm);
      }
    }
    if (isAbandoned()) {
      ownership.locked(
          () -> {
            if (isAbandoned()) {
              ownership.apply(new Release());
            }
          });
    }
  }

  private boolean isAbandoned() {
    return served.image.use().handsBack()
        && ownership.state() instanceof Owning owning
        && !owning.released()
        && cache.failure() == null
        && !served.image.mayHaveGuest();
  }
}
