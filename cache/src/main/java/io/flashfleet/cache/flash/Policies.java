package io.flashfleet.cache.flash;

import io.flashfleet.Internal;
import io.flashfleet.cache.DiskOptions;
import io.flashfleet.cache.policy.DiskPolicy;
import io.flashfleet.cache.policy.PolicyOptions;
import io.flashfleet.cache.policy.StagedData;
import io.flashfleet.cache.work.Chore;
import java.util.function.LongSupplier;

/**
 * Forwards to {@link PolicyDriver}.
 *
 * @deprecated Use {@link io.flashfleet.cache.FlashCache} and the disks that it attaches.
 */
@Deprecated
public final class Policies {
  @Internal public final PolicyDriver target;

  public Policies(FlashStore store, LongSupplier nanoClock) {
    target = new PolicyDriver(store, nanoClock);
  }

  public DiskPolicy attach(Layer top, DiskOptions options) {
    return new DiskPolicy(target.attach(top, options.settings()), options);
  }

  public void configure(PolicyOptions options) {
    target.configure(options);
  }

  public Chore chore() {
    return target.chore();
  }

  public void detach(DiskPolicy disk) {
    target.detach(disk.target);
  }

  public void stack(DiskPolicy disk, Layer newTop) {
    target.stack(disk.target, newTop);
  }

  public void rebalance() {
    target.rebalance();
  }

  public StagedData stagedData() {
    return target.stagedData();
  }

  public void mask(int user, Layer shared, long first, long end) {
    target.mask(user, shared, first, end);
  }

  public long[] hotBlocks(DiskPolicy disk, int limit) {
    return target.hotBlocks(disk.target, limit);
  }
}
