package io.flashfleet.migration.incoming;

import io.flashfleet.cache.CachedDisk;
import io.flashfleet.cache.DiskOptions;
import io.flashfleet.migration.MigrationInfo;
import io.flashfleet.migration.MigrationInfo.Phase;
import io.flashfleet.migration.Strategy;
import io.flashfleet.migration.ownership.Fleet;
import io.flashfleet.migration.ownership.LocalStorage;
import io.flashfleet.migration.ownership.MoveAttempt;
import io.flashfleet.migration.ownership.StoredDisk;
import io.flashfleet.migration.transfer.BestEffort;
import io.flashfleet.migration.transfer.BorrowedImage;
import io.flashfleet.migration.transfer.Clock;
import io.flashfleet.migration.transfer.Collector;
import io.flashfleet.migration.transfer.DiskAccess;
import io.flashfleet.migration.transfer.Headroom;
import io.flashfleet.migration.transfer.LinkException;
import io.flashfleet.migration.transfer.Loans;
import io.flashfleet.migration.transfer.RateLimit;
import io.flashfleet.migration.transfer.Retry;
import io.flashfleet.migration.transfer.SectorMap;
import io.flashfleet.migration.transfer.Traffic;
import io.flashfleet.migration.transfer.Warmer;
import io.flashfleet.migration.transfer.Watch;
import io.flashfleet.storage.Image;
import io.flashfleet.v1.Handover;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import java.util.function.LongConsumer;
import org.jspecify.annotations.Nullable;

/**
 * The copying that a destination does for one move: the pre-copy, then the dirty blocks, then the
 * rest of the working set. A loan is the map of the sectors that are still dirty on one former
 * owner. Only the loans are durable. After a restart the dirty blocks resume, and the working set
 * is given up, because the writes that outdate it are no longer known.
 */
public final class IncomingCache {
  /** One loan, and how its collection is going. */
  private static final class LoanProgress {
    final Collector collector;
    final Retry retry;
    volatile boolean settled;

    LoanProgress(Collector collector, Retry retry) {
      this.collector = collector;
      this.retry = retry;
    }
  }

  private final MoveAttempt move;
  private final LocalStorage storage;
  private final Fleet fleet;
  private final MoveLimits limits;
  private final Clock clock;
  private final Headroom headroom;
  private final Traffic traffic;
  private final Retry warming;
  private final long startNs;
  private volatile @Nullable PreCopy preCopy;
  private volatile @Nullable Warmer warmUp;
  private volatile @Nullable Loans loans;
  private volatile List<LoanProgress> progress = List.of();
  private volatile boolean stopped;
  private volatile long sourceDirtyBytes;
  private volatile long pauseNs;
  private volatile long elapsedNs = -1;

  public IncomingCache(
      MoveAttempt move,
      DiskAccess disk,
      LocalStorage storage,
      Fleet fleet,
      MoveLimits limits,
      Clock clock) {
    this.move = move;
    this.storage = storage;
    this.fleet = fleet;
    this.limits = limits;
    this.clock = clock;
    headroom = new Headroom(disk, clock);
    traffic = new Traffic(fleet.peers(), new RateLimit(clock, move.rate()), limits.hostRate());
    warming = new Retry(clock, move.disk());
    startNs = clock.nowNs();
  }

  public MoveAttempt move() {
    return move;
  }

  public RateLimit limit() {
    return traffic.limit();
  }

  public long ageNs() {
    return clock.nowNs() - startNs;
  }

  public void noteSourceDirtyBytes(long bytes) {
    sourceDirtyBytes = bytes;
  }

  public void notePause(long pauseNs) {
    this.pauseNs = pauseNs;
  }

  /** Starts from an empty layer: what an earlier process copied was not watched for overwrites. */
  public void beginPreCopy(StoredDisk disk, DiskAccess.Action restoreDemand) throws IOException {
    storage.forgetLayer(disk.layer());
    if (move.strategy() == Strategy.WORKING_SET && storage.cache().failure() == null) {
      PreCopy copying = new PreCopy(storage.cache(), disk, move, traffic);
      preCopy = copying;
      // Without its demand history, the layer would get almost no room on a full flash.
      copying.use(restoreDemand);
    }
  }

  public boolean hasPreCopy() {
    return preCopy != null;
  }

  /** Stops the pre-copy, so that it does not slow the handover. The rest is copied later. */
  public void haltPreCopy() {
    if (preCopy instanceof PreCopy copying) {
      copying.halt();
    }
  }

  /** Does all that must be durable before the record may say that this host owns the disk. */
  public void accept(StoredDisk disk, Handover handover) throws IOException {
    PreCopy copied = preCopy;
    try {
      if (copied != null) {
        copied.seal(handover, disk.sizeBytes());
      }
    } catch (IOException e) {
      closePreCopy();
      copied = null;
    }
    if (copied == null) {
      storage.forgetLayer(disk.layer());
    }
    if (move.strategy() == Strategy.WORKING_SET) {
      PreCopy sealed = copied;
      long roomBytes = storage.cache().stats().capacityBytes();
      warmUp =
          new Warmer(
              move.lender(),
              traffic,
              headroom,
              roomBytes,
              sealed == null ? SectorMap::empty : sealed::kept);
    }
    borrow(storage.state().createLoans(disk, handover.getLoans()));
  }

  private Loans borrow(Loans borrowed) {
    progress =
        Collector.of(borrowed, traffic, headroom, clock).stream()
            .map(collector -> new LoanProgress(collector, new Retry(clock, move.disk())))
            .toList();
    loans = borrowed;
    return borrowed;
  }

  /** Attaches the disk to the cache, over an image that includes the loans. */
  public CachedDisk attach(StoredDisk disk, String origin, Image image, DiskOptions options)
      throws IOException {
    Loans borrowed = loans;
    if (borrowed == null) {
      borrowed = borrow(storage.state().loadLoans(move.disk(), disk.epoch(), disk.sizeBytes()));
    }
    Warmer warmer = warmUp;
    Watch watch = warmer == null ? Watch.ended() : warmer.watch();
    Image whole = new BorrowedImage(image, borrowed, traffic, watch, limits.patience());
    PreCopy copied = preCopy;
    if (copied == null) {
      return storage.cache().attach(disk.layer(), origin, whole, options);
    }
    try {
      storage.cache().setOrigin(disk.layer(), origin);
      CachedDisk thawed = copied.thaw(whole, options);
      preCopy = null;
      return thawed;
    } finally {
      closePreCopy();
    }
  }

  private void closePreCopy() {
    PreCopy copied = preCopy;
    preCopy = null;
    if (copied != null) {
      copied.close();
    }
  }

  public @Nullable Loans loans() {
    return loans;
  }

  public long remoteDirtyBytes() {
    Loans borrowed = loans;
    return borrowed == null || stopped ? 0 : borrowed.bytes();
  }

  /** Copies a batch before the handover. Returns false if there is nothing to do now. */
  public boolean stepPreCopy() {
    return preCopy instanceof PreCopy copying
        && !copying.warmer().isDone()
        && warming.attempt(copying::step);
  }

  /** Copies a batch after the handover, or settles a loan. Returns false if it did neither. */
  public boolean step(boolean draining) {
    long bytesBefore = traffic.backgroundBytes();
    if (copyBatch(draining || move.strategy() != Strategy.ON_DEMAND)) {
      // The rate limit slows only a batch that crossed the network, not one that was pre-copied.
      headroom.leave(traffic.isLimited() && traffic.backgroundBytes() > bytesBefore);
      return true;
    }
    if (remoteDirtyBytes() == 0 && !isWarming()) {
      noteEnd();
    }
    return settle();
  }

  private boolean copyBatch(boolean collecting) {
    for (LoanProgress loan : progress) {
      if (collecting && !loan.collector.isDone() && loan.retry.attempt(loan.collector::step)) {
        return true;
      }
    }
    return warmUp instanceof Warmer warmer && !warmer.isDone() && warming.attempt(warmer::step);
  }

  private boolean settle() {
    boolean any = false;
    for (LoanProgress loan : progress) {
      boolean stillWanted =
          !loan.collector.isDone() || (isWarming() && loan.collector.collects(move.lender()));
      if (!loan.settled && !stillWanted && loan.retry.attempt(loan.collector::settle)) {
        loan.settled = true;
        any = true;
      }
    }
    return any;
  }

  public boolean isSettled() {
    return loans != null && progress.stream().allMatch(loan -> loan.settled);
  }

  private boolean isWarming() {
    return warmUp instanceof Warmer warmer && !warmer.isDone();
  }

  /** Gives up the working set, and returns whether any of it was still to come. */
  public boolean stopWarming() {
    Warmer warmer = warmUp;
    boolean wasWarming = isWarming();
    if (warmer != null) {
      warmer.stop();
    }
    return wasWarming;
  }

  /** Fetches all dirty blocks from former owners, within the rate limits, and reports the rest. */
  public void collectAll(LongConsumer remainingBytes) throws IOException {
    for (LoanProgress loan : progress) {
      while (!loan.collector.isDone()) {
        remainingBytes.accept(remoteDirtyBytes());
        limits
            .patience()
            .insist(
                LinkException.class,
                () -> {
                  loan.collector.step();
                  return true;
                });
      }
    }
  }

  /** Tells the lenders that can be reached that their blocks are wanted no more. */
  public void abandonLoans() {
    for (LoanProgress loan : progress) {
      if (!loan.settled) {
        BestEffort.run(move.disk(), loan.collector::abandon);
      }
    }
  }

  /** Ends the copying, because the disk has left or never came. */
  public void stop() {
    stopped = true;
    stopWarming();
    closePreCopy();
    noteEnd();
  }

  private void noteEnd() {
    if (elapsedNs < 0) {
      elapsedNs = ageNs();
    }
  }

  public @Nullable String problem() {
    List<Retry> retries = new ArrayList<>();
    progress.stream().filter(e -> !e.collector.isDone()).forEach(e -> retries.add(e.retry));
    if (isWarming()) {
      retries.add(warming);
    }
    return stopped ? null : Retry.firstProblem(retries);
  }

  public MigrationInfo info() {
    Phase phase = phase();
    PreCopy copying = preCopy;
    Warmer warmer = copying == null ? warmUp : copying.warmer();
    long dirtyBytes = phase == Phase.PRE_COPY ? sourceDirtyBytes : remoteDirtyBytes();
    long remainingBytes =
        (warmer == null ? 0 : warmer.remainingBytes()) + (phase == Phase.DIRTY ? dirtyBytes : 0);
    return new MigrationInfo(
        move.disk(),
        move.peer().name(),
        fleet.name(),
        move.strategy(),
        phase,
        limit().rate(),
        traffic.backgroundBytes(),
        traffic.onDemandBytes(),
        remainingBytes,
        dirtyBytes,
        pauseNs,
        elapsedNs < 0 ? ageNs() : elapsedNs,
        problem());
  }

  private Phase phase() {
    if (loans == null) {
      return stopped ? Phase.CANCELLED : Phase.PRE_COPY;
    }
    if (remoteDirtyBytes() > 0) {
      return move.strategy() == Strategy.ON_DEMAND ? Phase.ON_DEMAND : Phase.DIRTY;
    }
    return isWarming() ? Phase.WARM_UP : Phase.DONE;
  }
}
