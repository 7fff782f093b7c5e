package io.flashfleet.migration;

import io.flashfleet.cache.CachedDisk;
import io.flashfleet.migration.Tenure.Owning;
import io.flashfleet.migration.image.DiskUse;
import io.flashfleet.migration.image.WriteLease;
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
final class HandBack {
  private static final Logger LOG = LoggerFactory.getLogger(HandBack.class);
  private static final long VM_CHECK_INTERVAL_NS = Duration.ofSeconds(2).toNanos();

  private final LocalDisk local;
  private final HostParts host;
  private long vmCheckedNs;

  HandBack(LocalDisk local, HostParts host) {
    this.local = local;
    this.host = host;
    vmCheckedNs = host.clock().nowNs() - VM_CHECK_INTERVAL_NS;
  }

  /** Whether the drain that follows a release is over. */
  boolean isDue() {
    return local.peek() instanceof StoredDisk disk
        && disk.tenure() instanceof Owning owning
        && owning.released()
        && disk.arrival() == null
        && local.cached() instanceof CachedDisk cached
        && cached.stats().dirtyBytes() == 0;
  }

  /**
   * Hands the image back if that is due. A disk that is still in use gets its own options again.
   */
  void finishRelease() throws IOException {
    if (isDue()) {
      local.locked(this::finish);
    }
  }

  private void finish() throws IOException {
    if (!isDue()) {
      return;
    }
    CachedDisk cached = local.serve();
    if (host.exports().isInUse(local.name()) || host.cache().failure() != null) {
      cached.drain(_ -> {});
      resume(DiskUse::handingBack);
      return;
    }
    Gate gate = local.liveGate();
    gate.hold();
    try {
      cached.drain(_ -> {});
      cached.sync();
      local.save(local.owned().withMayBeDirty(false));
      local.updateClaim();
      local.running.dropMirror();
    } finally {
      local.close(cached);
    }
    if (!local.image.state.lease().equals(WriteLease.NONE)) {
      // The operator's next write would pass for the agent's own.
      throw new StorageException(
          StorageException.Kind.IO,
          "the version of %s could not be recorded; try again"
              .formatted(local.owned().spec().image()));
    }
    local.image.changeUse(_ -> DiskUse.NONE.withHandedBack(true));
    LOG.info(
        "disk {} is drained, and {} is free for other tools",
        local.name(),
        local.owned().spec().image());
  }

  /** Ends the release of a disk that is wanted again. */
  void resume(UnaryOperator<DiskUse> change) throws IOException {
    local.image.changeUse(change);
    if (local.tenure() instanceof Owning owning && owning.released()) {
      local.save(local.owned().withTenure(new Owning(false)));
    }
  }

  /**
   * Releases a disk whose user has gone without a word: a VM that stopped while the agent was down
   * or with its host, or a client that came after the VM.
   */
  void releaseIfAbandoned() throws IOException {
    DiskUse use = local.image.use();
    if (!use.hasVm() && host.clock().nowNs() - vmCheckedNs >= VM_CHECK_INTERVAL_NS) {
      vmCheckedNs = host.clock().nowNs();
      if (host.exports().hasVm(local.name())) {
        local.image.changeUse(DiskUse::withVm);
      }
    }
    if (isAbandoned()) {
      local.locked(
          () -> {
            if (isAbandoned()) {
              local.save(local.owned().withTenure(new Owning(true)));
            }
          });
    }
  }

  private boolean isAbandoned() {
    return local.image.use().handsBack()
        && local.tenure() instanceof Owning owning
        && !owning.released()
        && host.cache().failure() == null
        && !local.image.mayHaveGuest();
  }
}
