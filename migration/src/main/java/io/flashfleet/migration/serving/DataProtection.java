package io.flashfleet.migration.serving;

import io.flashfleet.cache.CachedDisk;
import io.flashfleet.cache.FlashCache;
import io.flashfleet.cache.Scrub;
import io.flashfleet.migration.ownership.StoredDisk;
import io.flashfleet.migration.replica.Mirror;
import io.flashfleet.migration.replica.Protection;
import io.flashfleet.migration.transfer.Clock;
import io.flashfleet.migration.transfer.Retry;
import java.io.IOException;
import java.util.List;
import org.jspecify.annotations.Nullable;

/** An owner's background work against the loss of data: its replicas, and the scrub. */
public final class DataProtection {
  private static final int MAX_RECRUITS_AT_ONCE = 4;

  private final ServedDisk served;
  private final FlashCache cache;
  private final Clock clock;
  private final Retry shipping;
  private final Retry scrubbing;
  private @Nullable CachedDisk scrubbed;
  private volatile @Nullable Scrub scrub;

  public DataProtection(ServedDisk served, FlashCache cache, Clock clock) {
    this.served = served;
    this.cache = cache;
    this.clock = clock;
    shipping = new Retry(clock, served.ownership.name());
    scrubbing = new Retry(clock, served.ownership.name());
  }

  /** Returns whether there is more to do at once. */
  public boolean step(StoredDisk disk, CachedDisk cached) {
    GuestDevice device = served.export.device();
    if (device == null || cache.failure() != null) {
      return false;
    }
    scrubbing.attempt(() -> device.tryUse(open -> scrub(open, device.mirror())));
    boolean[] hasMore = {false};
    if (disk.options().replicas() > 0) {
      shipping.attempt(() -> hasMore[0] = replicate(device, cached));
    }
    return hasMore[0];
  }

  private boolean replicate(GuestDevice device, CachedDisk cached) throws IOException {
    Mirror mirror = device.mirror();
    if (mirror == null) {
      served.ownership.locked(served.running::keepMirror);
      return false;
    }
    boolean[] hasMore = {false};
    device.tryUse(open -> hasMore[0] = open.equals(cached) && mirror.step());
    hasMore[0] |= mirror.recruit(device);
    mirror.retireDeparted();
    return hasMore[0];
  }

  /** Finds replicas at once, so that the disk has them when the operator's command returns. */
  public void recruitNow() {
    if (served.export.device() instanceof GuestDevice device
        && device.mirror() instanceof Mirror mirror) {
      Retry once = new Retry(clock, served.ownership.name());
      for (int i = 0; i < MAX_RECRUITS_AT_ONCE; i++) {
        once.attempt(() -> mirror.recruit(device));
      }
    }
  }

  private void scrub(CachedDisk cached, @Nullable Mirror mirror) throws IOException {
    Scrub current = scrub;
    if (current == null || !cached.equals(scrubbed)) {
      current = new Scrub(cached, clock::nowNs);
      scrub = current;
      scrubbed = cached;
    }
    current.step(block -> mirror != null && mirror.mender().mend(block));
  }

  public Protection protection(StoredDisk disk) {
    Mirror mirror = served.export.cached() == null ? null : served.export.mirror();
    return mirror == null ? Protection.NONE : mirror.protection(disk.spec());
  }

  public @Nullable String problem(Protection protection) {
    Scrub current = scrub;
    if (served.export.cached() != null && current != null && current.lostBlocks() > 0) {
      return "%d dirty blocks are bad on flash, the first at offset %d; overwrite them, or detach with --discard-dirty"
          .formatted(current.lostBlocks(), current.firstLostOffset());
    }
    String failure = Retry.firstProblem(List.of(shipping));
    return failure == null || protection.equals(Protection.NONE) ? protection.problem() : failure;
  }
}
