package io.flashfleet.cache.policy;

import io.flashfleet.cache.DiskOptions;
import io.flashfleet.cache.index.ClusterMap;

/**
 * Forwards to {@link CachePolicy}.
 *
 * @deprecated Use {@link io.flashfleet.cache.FlashCache} and the disks that it attaches.
 */
@Deprecated
public final class HostPolicy {
  private final CachePolicy target;

  public HostPolicy(
      ClusterMap map, Occupancy occupancy, long capacityBlocks, PolicyOptions options, long nowNs) {
    target = new CachePolicy(map, occupancy, capacityBlocks, options, nowNs);
  }

  public DiskPolicy attach(int layer, Occupancy own, DiskOptions diskOptions) {
    return new DiskPolicy(target.attach(layer, own, diskOptions.settings()), diskOptions);
  }

  public Replacement replacement() {
    return target.replacement();
  }

  public StagedData stagedData() {
    return target.stagedData();
  }

  public void detach(DiskPolicy disk) {
    target.detach(disk.target);
  }

  public void stack(DiskPolicy disk, int newLayer, Occupancy own) {
    target.stack(disk.target, newLayer, own);
  }

  public HotBlocks hotBlocks(DiskPolicy disk) {
    return target.hotBlocks(disk.target);
  }

  public boolean isDue(long timeNs) {
    return target.isDue(timeNs);
  }

  public boolean advanceTo(long timeNs) {
    return target.advanceTo(timeNs);
  }

  public void rebalance() {
    target.rebalance();
  }
}
