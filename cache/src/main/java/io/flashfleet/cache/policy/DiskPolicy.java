package io.flashfleet.cache.policy;

import io.flashfleet.Internal;
import io.flashfleet.cache.DiskOptions;
import io.flashfleet.cache.index.BlockKey;
import java.io.IOException;

/**
 * Forwards to {@link AdmissionPolicy}.
 *
 * @deprecated Use {@link io.flashfleet.cache.FlashCache} and the disks that it attaches.
 */
@Deprecated
public final class DiskPolicy {
  public static final int BYPASS = AdmissionPolicy.BYPASS;
  public static final int ABSORBED = AdmissionPolicy.ABSORBED;

  @Internal public final AdmissionPolicy target;
  private volatile DiskOptions options;

  @Internal
  public DiskPolicy(AdmissionPolicy target, DiskOptions options) {
    this.target = target;
    this.options = options;
  }

  public DiskOptions options() {
    return options;
  }

  public synchronized void setOptions(DiskOptions options) {
    this.options = options;
    target.setSettings(options.settings());
  }

  public int classify(long offset, long length, boolean isWrite) {
    return target.classify(offset, length, isWrite);
  }

  public boolean admits(int kind, long block, boolean isUnfinished, boolean isShared) {
    return target.admits(kind, block, isUnfinished, isShared);
  }

  public void refused(int kind, long firstBlock, long endBlock) {
    target.refused(kind, firstBlock, endBlock);
  }

  public boolean hasClaims() {
    return target.hasTags();
  }

  public void served(long offset, long length, boolean isWrite) {
    target.served(offset, length, isWrite);
  }

  public DiskDemand demand() {
    return target.demand();
  }

  public long lastPredictedBytes() {
    return target.meter.lastPredicted() * BlockKey.BLOCK_BYTES;
  }

  public byte[] history() {
    return target.meter.history();
  }

  public void restoreHistory(byte[] history) throws IOException {
    target.meter.restore(history);
  }
}
