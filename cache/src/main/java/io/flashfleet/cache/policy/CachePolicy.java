package io.flashfleet.cache.policy;

import io.flashfleet.Internal;
import io.flashfleet.cache.demand.DemandMeter;
import io.flashfleet.cache.index.BlockKey;
import io.flashfleet.cache.index.ClusterMap;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import org.jspecify.annotations.Nullable;

/**
 * The policy of one host's flash: it turns its disks' demands into shares, and enforces them when
 * blocks are replaced. It does no I/O and has no clock or thread, so the agent and trace replay run
 * the same code. Every public method is called under the index lock.
 */
@Internal
public final class CachePolicy implements AdmissionPolicy.FlashPressure {
  private static final long REBALANCE_NS = Duration.ofSeconds(1).toNanos();
  private static final Duration USUAL_SCORING_INTERVAL = Duration.ofSeconds(10);

  /** The least that a disk may hold above its demand when spare flash is left idle. */
  private static final long IDLE_HEADROOM_BLOCKS = 256;

  private static final long MIN_REACH_BLOCKS = 64;

  private final ClusterMap map;
  private final Occupancy occupancy;
  private final long capacity;
  private final PolicyOptions options;
  private final TaggedClock clock;
  private final @Nullable ReuseScores scores;
  private final StagedData stagedData;
  private final long addressBytes;
  private final long scoringNs;
  private final long periodNs;
  private final List<AdmissionPolicy> disks = new ArrayList<>();
  private volatile boolean hasCompetingDisks;
  private long nowNs;
  private volatile long rebalancedNs;
  private long scoredNs;

  public CachePolicy(
      ClusterMap map, Occupancy occupancy, long capacityBlocks, PolicyOptions options, long nowNs) {
    this.map = map;
    this.occupancy = occupancy;
    this.capacity = capacityBlocks;
    this.options = options;
    this.clock = new TaggedClock(map, occupancy, options.allocator() != Allocator.NONE);
    this.scores =
        switch (options.allocator()) {
          case RCRS -> new ReuseScores(clock.sharedTags, true);
          case RECS -> new ReuseScores(clock.sharedTags, false);
          case DEMAND, NONE -> null;
        };
    long stagingBytes = options.stagingBytesFor(capacityBlocks);
    this.addressBytes = options.staging() == Staging.ADDRESS ? stagingBytes : stagingBytes / 8;
    long dataBytes = options.staging() == Staging.DATA ? stagingBytes : stagingBytes - addressBytes;
    this.stagedData = new StagedData((int) (dataBytes / BlockKey.BLOCK_BYTES));
    Duration window = options.demand().window();
    this.scoringNs = (window.isZero() ? USUAL_SCORING_INTERVAL : window).toNanos();
    this.periodNs = Math.min(REBALANCE_NS, scoringNs);
    this.nowNs = nowNs;
    this.rebalancedNs = nowNs;
    this.scoredNs = nowNs;
  }

  public Replacement replacement() {
    return clock;
  }

  public StagedData stagedData() {
    return stagedData;
  }

  /** Starts to account for the disk whose top layer this is. */
  public AdmissionPolicy attach(int layer, Occupancy own, DiskSettings settings) {
    Account account = new Account(layer, own);
    AdmissionPolicy disk =
        new AdmissionPolicy(this, account, new DemandMeter(options.demand(), nowNs), settings);
    disks.add(disk);
    clock.add(account);
    if (scores != null) {
      scores.add(account);
    }
    rebalance();
    return disk;
  }

  /** The disk's blocks stay cached, but are the first to go. */
  public void detach(AdmissionPolicy disk) {
    if (disks.remove(disk)) {
      clock.remove(disk.account);
      if (scores != null) {
        scores.remove(disk.account);
      }
      rebalance();
    }
  }

  /** Notes a snapshot: the disk's old top layer is now a shared one, under {@code newLayer}. */
  public void stack(AdmissionPolicy disk, int newLayer, Occupancy own) {
    clock.stack(disk.account, newLayer);
    disk.account.own = own;
  }

  public HotBlocks hotBlocks(AdmissionPolicy disk) {
    // With a stated number of reuses, every block that got onto flash has had them.
    boolean isAllReused = disk.settings().admitAfter() != DiskSettings.ADMIT_AUTO;
    long demand = isAllReused ? Long.MAX_VALUE : disk.meter.read().needed();
    return new HotBlocks(map, clock.recency, disk.account, demand);
  }

  /** Whether {@link #advanceTo} has work to do. It alone needs no lock. */
  public boolean isDue(long timeNs) {
    return timeNs - rebalancedNs >= periodNs;
  }

  /** Moves the clock on, and returns whether that recomputed the shares, as it does each second. */
  public boolean advanceTo(long timeNs) {
    nowNs = timeNs;
    if (!isDue(timeNs)) {
      return false;
    }
    rebalancedNs = timeNs - (timeNs - rebalancedNs) % periodNs;
    for (AdmissionPolicy disk : disks) {
      disk.meter.advanceTo(timeNs);
    }
    if (scores != null && timeNs - scoredNs >= scoringNs) {
      scoredNs = timeNs - (timeNs - scoredNs) % scoringNs;
      scores.endInterval();
    }
    rebalance();
    return true;
  }

  /** Works out the shares afresh. */
  public void rebalance() {
    hasCompetingDisks = disks.size() > 1 && options.allocator() != Allocator.NONE;
    Shares.Bid[] bids = disks.stream().map(this::bid).toArray(Shares.Bid[]::new);
    long[] shares = Shares.divide(capacity, bids, options.spare());
    double allReaches = 0;
    clock.hasLimits = false;
    for (int i = 0; i < bids.length; i++) {
      Account account = disks.get(i).account;
      long idleLimit = shares[i] + Math.max(shares[i] / 8, IDLE_HEADROOM_BLOCKS);
      account.share = shares[i];
      account.limit =
          Math.min(account.maximum(), options.spare() == Spare.IDLE ? idleLimit : Long.MAX_VALUE);
      clock.hasLimits |= account.limit != Long.MAX_VALUE;
      allReaches += (double) reach(account);
    }
    for (AdmissionPolicy disk : disks) {
      long reach = reach(disk.account);
      double part = (double) reach / allReaches;
      long stagedBlocks =
          options.staging() == Staging.DATA ? (long) (part * stagedData.capacity()) + 1 : reach;
      disk.setReach(reach, stagedBlocks, (long) (part * (double) addressBytes));
    }
  }

  private Shares.Bid bid(AdmissionPolicy disk) {
    Account account = disk.account;
    // rECS and rCrS give proportions, not sizes. Scaling them past the capacity divides all of it.
    double demand =
        scores != null
            ? (double) scores.parts(account) * (double) capacity
            : (double) disk.meter.read().needed();
    return new Shares.Bid(demand, account.minimum(), account.maximum(), account.bounds.weight());
  }

  /**
   * How many blocks back a disk's admission looks for reuse. Even a disk with hardly any share must
   * look far enough to notice that it needs one.
   */
  private long reach(Account account) {
    long fair = Math.min(capacity / disks.size() / 2, account.maximum());
    return Math.max(Math.max(account.share, fair), MIN_REACH_BLOCKS);
  }

  @Override
  public boolean hasFlashToSpare() {
    return options.spare() == Spare.SHARED && occupancy.cachedBlocks() < capacity / 2;
  }

  @Override
  public boolean isContended() {
    return hasCompetingDisks && occupancy.cachedBlocks() > capacity - capacity / 4;
  }
}
