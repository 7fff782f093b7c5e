package io.flashfleet.migration.serving;

import io.flashfleet.cache.CachedDisk;
import io.flashfleet.cache.DiskStats;
import io.flashfleet.migration.Exports;
import io.flashfleet.migration.ownership.DiskOwnership;
import io.flashfleet.migration.replica.Mirror;
import java.io.IOException;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/** One disk's NBD export, and the {@link GuestDevice} behind it. Changes need the control lock. */
public final class DiskExport {
  private final DiskOwnership ownership;
  private final Exports exports;
  private final Supplier<GuestDevice.Handler> handler;
  private volatile @Nullable GuestDevice device;
  private volatile DiskStats earlierStats = DiskStats.NONE;
  private boolean isPublished;

  DiskExport(DiskOwnership ownership, Exports exports, Supplier<GuestDevice.Handler> handler) {
    this.ownership = ownership;
    this.exports = exports;
    this.handler = handler;
  }

  public @Nullable GuestDevice device() {
    return device;
  }

  /** The open disk, which may be frozen or closed at any moment. */
  public @Nullable CachedDisk cached() {
    return device instanceof GuestDevice current ? current.disk() : null;
  }

  /** The mirror of the disk that is open, or was last. */
  @Nullable Mirror mirror() {
    return device instanceof GuestDevice current ? current.mirror() : null;
  }

  /** Returns a device that is not shut. A disk that has come back to this host gets a new one. */
  public GuestDevice liveDevice() throws IOException {
    GuestDevice current = device;
    if (current == null || current.isShut()) {
      remove();
      earlierStats = DiskStats.NONE;
      current = new GuestDevice(ownership.stored().sizeBytes(), handler.get());
      device = current;
    }
    return current;
  }

  /** Lets clients connect, whether or not the disk is open. */
  public void publish() throws IOException {
    GuestDevice live = liveDevice();
    if (!isPublished) {
      exports.export(ownership.name(), live);
      isPublished = true;
    }
  }

  /** Disconnects the clients of a device that is shut, and drops it. */
  public void remove() {
    if (isPublished) {
      exports.unexport(ownership.name());
      isPublished = false;
    }
    device = null;
  }

  public int clientCount() {
    return exports.clientCount(ownership.name());
  }

  /** Whether the disk has a client, or a VM on this host that may connect at any moment. */
  public boolean isInUse() {
    return exports.isInUse(ownership.name());
  }

  /** Whether libvirt's hook lists a VM on the disk. */
  public boolean hasVm() throws IOException {
    return exports.hasVm(ownership.name());
  }

  /** Carries the counters of a disk that is being closed over to its next opening. */
  void keepCounters(DiskStats stats) {
    earlierStats = withEarlierCounters(stats);
  }

  /** Returns the stats plus the counters of the disk's earlier openings on this host. */
  public DiskStats withEarlierCounters(DiskStats stats) {
    return stats.plusCounters(earlierStats);
  }
}
