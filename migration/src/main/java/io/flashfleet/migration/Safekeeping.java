package io.flashfleet.migration;

import io.flashfleet.cache.CachedDisk;
import io.flashfleet.cache.Scrub;
import io.flashfleet.migration.replica.Mirror;
import io.flashfleet.migration.replica.Protection;
import java.io.IOException;
import java.util.List;
import org.jspecify.annotations.Nullable;

/** An owner's background work against the loss of data: its replicas, and the scrub. */
final class Safekeeping {
  private static final int MAX_RECRUITS_AT_ONCE = 4;

  private final LocalDisk local;
  private final HostParts host;
  private final Retry shipping;
  private final Retry scrubbing;
  private @Nullable CachedDisk scrubbed;
  private volatile @Nullable Scrub scrub;

  Safekeeping(LocalDisk local, HostParts host) {
    this.local = local;
    this.host = host;
    shipping = new Retry(host.clock(), local.name());
    scrubbing = new Retry(host.clock(), local.name());
  }

  /** Returns whether there is more to do at once. */
  boolean step(StoredDisk disk, CachedDisk cached) {
    Gate gate = local.gate();
    if (gate == null || host.cache().failure() != null) {
      return false;
    }
    scrubbing.attempt(() -> gate.tryUse(open -> scrub(open, gate.mirror())));
    boolean[] hasMore = {false};
    if (disk.spec().options().replicas() > 0) {
      shipping.attempt(() -> hasMore[0] = replicate(gate, cached));
    }
    return hasMore[0];
  }

  private boolean replicate(Gate gate, CachedDisk cached) throws IOException {
    Mirror mirror = gate.mirror();
    if (mirror == null) {
      local.locked(local.running::keepMirror);
      return false;
    }
    boolean[] hasMore = {false};
    gate.tryUse(open -> hasMore[0] = open.equals(cached) && mirror.step());
    hasMore[0] |= mirror.recruit(gate);
    mirror.retireDeparted();
    return hasMore[0];
  }

  /** Lets a command return with its disk protected, if that takes no drain. */
  void recruitNow() {
    Gate gate = local.gate();
    Mirror mirror = gate == null ? null : gate.mirror();
    if (gate != null && mirror != null) {
      Retry once = new Retry(host.clock(), local.name());
      for (int i = 0; i < MAX_RECRUITS_AT_ONCE; i++) {
        once.attempt(() -> mirror.recruit(gate));
      }
    }
  }

  private void scrub(CachedDisk cached, @Nullable Mirror mirror) throws IOException {
    Scrub current = scrub;
    if (current == null || !cached.equals(scrubbed)) {
      current = new Scrub(cached, host.clock()::nowNs);
      scrub = current;
      scrubbed = cached;
    }
    current.step(block -> mirror != null && mirror.mender().mend(block));
  }

  Protection protection(StoredDisk disk) {
    Gate gate = local.gate();
    Mirror mirror = gate == null || local.cached() == null ? null : gate.mirror();
    return mirror == null ? Protection.NONE : mirror.protection(disk.spec());
  }

  @Nullable String problem(Protection protection) {
    Scrub current = scrub;
    if (local.cached() != null && current != null && current.lostBlocks() > 0) {
      return "%d dirty blocks are bad on flash, the first at offset %d; overwrite them, or detach with --discard-dirty"
          .formatted(current.lostBlocks(), current.firstLostOffset());
    }
    String failure = Retry.firstProblem(List.of(shipping));
    return failure == null || protection.equals(Protection.NONE) ? protection.problem() : failure;
  }
}
