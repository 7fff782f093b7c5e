package io.flashfleet.cache.flash;

import io.flashfleet.Internal;
import io.flashfleet.cache.index.BlockKey;
import io.flashfleet.cache.index.ClusterMap;
import io.flashfleet.cache.policy.AdmissionPolicy;
import io.flashfleet.cache.policy.CachePolicy;
import io.flashfleet.cache.policy.DiskSettings;
import io.flashfleet.cache.policy.HotBlocks;
import io.flashfleet.cache.policy.PolicyOptions;
import io.flashfleet.cache.policy.StagedData;
import io.flashfleet.cache.work.Chore;
import java.util.function.LongSupplier;

/** Runs the host's {@link CachePolicy} on the real index: under its lock, and on a clock. */
@Internal
public final class PolicyDriver {
  private final Index index;
  private final LongSupplier nanoClock;
  private final long originNs;

  public PolicyDriver(FlashStore store, LongSupplier nanoClock) {
    this.index = store.index();
    this.nanoClock = nanoClock;
    this.originNs = nanoClock.getAsLong();
  }

  /** Replaces the policy. Call it before the first disk is attached. */
  public void configure(PolicyOptions options) {
    synchronized (index) {
      index.setPolicy(options, nowNs());
    }
  }

  public Chore chore() {
    return new Chore("share out flash", () -> index.policy.isDue(nowNs()), this::advance);
  }

  public AdmissionPolicy attach(Layer top, DiskSettings settings) {
    synchronized (index) {
      advance();
      return index.policy.attach(top.id(), top, settings);
    }
  }

  public void detach(AdmissionPolicy disk) {
    synchronized (index) {
      index.policy.detach(disk);
    }
  }

  /** Tells the policy of a snapshot, which has made the disk's old top layer a shared one. */
  public void stack(AdmissionPolicy disk, Layer newTop) {
    synchronized (index) {
      index.policy.stack(disk, newTop.id(), newTop);
    }
  }

  /** Puts a disk's new options or history into effect. */
  public void rebalance() {
    synchronized (index) {
      index.policy.rebalance();
    }
  }

  public StagedData stagedData() {
    return index.policy.stagedData();
  }

  /** Stops charging a disk for the blocks of a shared layer that it has just overwritten. */
  public void mask(int user, Layer shared, long first, long end) {
    synchronized (index) {
      for (long at = first; at < end; at = BlockKey.nextCluster(at)) {
        int entry = index.clusters.find(shared.key(at));
        if (entry != ClusterMap.NONE) {
          index.replacement.masked(entry, BlockKey.bits(at, end), user);
        }
      }
    }
  }

  /** Lists up to {@code limit} blocks of a disk's cached reuse working set, most recent first. */
  public long[] hotBlocks(AdmissionPolicy disk, int limit) {
    HotBlocks hot;
    synchronized (index) {
      hot = index.policy.hotBlocks(disk);
    }
    for (boolean more = true; more; ) {
      synchronized (index) {
        more = hot.visitMore();
      }
    }
    return hot.toArray(limit);
  }

  private void advance() {
    synchronized (index) {
      index.policy.advanceTo(nowNs());
    }
  }

  private long nowNs() {
    return nanoClock.getAsLong() - originNs;
  }
}
