package io.flashfleet.migration;

import io.flashfleet.cache.CachedDisk;
import io.flashfleet.cache.DiskOptions;
import io.flashfleet.migration.MigrationInfo.Phase;
import io.flashfleet.migration.transfer.BorrowedImage;
import io.flashfleet.migration.transfer.Collector;
import io.flashfleet.migration.transfer.Headroom;
import io.flashfleet.migration.transfer.LinkException;
import io.flashfleet.migration.transfer.Loans;
import io.flashfleet.migration.transfer.RateLimit;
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
 * rest of the working set. Only the loans are durable. After a restart the dirty blocks resume, and
 * the working set is given up, because the writes that outdate it are no longer known.
 */
final class Arrival {
  /** One loan, and how its collection is going. */
  private static final class Errand {
    final Collector collector;
    final Retry retry;
    volatile boolean settled;

    Errand(Collector collector, Retry retry) {
      this.collector = collector;
      this.retry = retry;
    }
  }

  private final HostParts host;
  private final Move move;
  private final Headroom headroom;
  private final Traffic traffic;
  private final Retry warming;
  private final long startNs;
  private volatile @Nullable PreCopy preCopy;
  private volatile @Nullable Warmer warmUp;
  private volatile @Nullable Loans loans;
  private volatile List<Errand> errands = List.of();
  private volatile boolean stopped;
  private volatile long sourceDirtyBytes;
  private volatile long pauseNs;
  private volatile long elapsedNs = -1;

  Arrival(HostParts host, Move move, Gate gate) {
    this.host = host;
    this.move = move;
    headroom = new Headroom(gate, host.clock());
    traffic = new Traffic(host.peers(), new RateLimit(host.clock(), move.rate()), host.limit());
    warming = new Retry(host.clock(), move.disk());
    startNs = host.clock().nowNs();
  }

  Move move() {
    return move;
  }

  RateLimit limit() {
    return traffic.limit();
  }

  long ageNs() {
    return host.clock().nowNs() - startNs;
  }

  void noteSourceDirtyBytes(long bytes) {
    sourceDirtyBytes = bytes;
  }

  void notePause(long pauseNs) {
    this.pauseNs = pauseNs;
  }

  /** Starts from an empty layer: what an earlier process copied was not watched for overwrites. */
  void beginPreCopy(StoredDisk disk, DemandHistory demand) throws IOException {
    host.forgetLayer(disk.layer());
    if (move.strategy() == Strategy.WORKING_SET && host.cache().failure() == null) {
      PreCopy copying = new PreCopy(host, disk, move, traffic);
      preCopy = copying;
      // A disk with no demand has next to no share of a full flash.
      copying.use(demand::restore);
    }
  }

  boolean hasPreCopy() {
    return preCopy != null;
  }

  /** Clears the link and the flash for the handover. What is left is copied after it. */
  void haltPreCopy() {
    PreCopy copying = preCopy;
    if (copying != null) {
      copying.halt();
    }
  }

  /** Does all that must be durable before the record may say that this host owns the disk. */
  void accept(StoredDisk disk, Handover handover) throws IOException {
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
      host.forgetLayer(disk.layer());
    }
    if (move.strategy() == Strategy.WORKING_SET) {
      PreCopy sealed = copied;
      long roomBytes = host.cache().stats().capacityBytes();
      warmUp =
          new Warmer(
              move.lender(),
              traffic,
              headroom,
              roomBytes,
              sealed == null ? SectorMap::empty : sealed::kept);
    }
    borrow(host.state().createLoans(disk, handover.getLoans()));
  }

  private Loans borrow(Loans borrowed) {
    errands =
        Collector.of(borrowed, traffic, headroom, host.clock()).stream()
            .map(collector -> new Errand(collector, new Retry(host.clock(), move.disk())))
            .toList();
    loans = borrowed;
    return borrowed;
  }

  /** Attaches the disk to the cache, over an image that includes the loans. */
  CachedDisk attach(StoredDisk disk, String origin, Image image, DiskOptions options)
      throws IOException {
    Loans borrowed = loans;
    if (borrowed == null) {
      borrowed = borrow(host.state().loadLoans(move.disk(), disk.epoch(), disk.sizeBytes()));
    }
    Warmer warmer = warmUp;
    Watch watch = warmer == null ? Watch.ended() : warmer.watch();
    Image whole = new BorrowedImage(image, borrowed, traffic, watch, host.patience());
    PreCopy copied = preCopy;
    if (copied == null) {
      return host.cache().attach(disk.layer(), origin, whole, options);
    }
    try {
      host.cache().setOrigin(disk.layer(), origin);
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

  @Nullable Loans loans() {
    return loans;
  }

  long remoteDirtyBytes() {
    Loans borrowed = loans;
    return borrowed == null || stopped ? 0 : borrowed.bytes();
  }

  /** Copies a batch before the handover. Returns false if there is nothing to do now. */
  boolean stepPreCopy() {
    PreCopy copying = preCopy;
    return copying != null && !copying.warmer().isDone() && warming.attempt(copying::step);
  }

  /** Copies a batch after the handover, or settles a loan. Returns false if it did neither. */
  boolean step(boolean draining) {
    long bytesBefore = traffic.backgroundBytes();
    if (copyBatch(draining || move.strategy() != Strategy.ON_DEMAND)) {
      // No limit paces a batch that was found here, among the pre-copied blocks.
      headroom.leave(traffic.isLimited() && traffic.backgroundBytes() > bytesBefore);
      return true;
    }
    if (remoteDirtyBytes() == 0 && !isWarming()) {
      noteEnd();
    }
    return settle();
  }

  private boolean copyBatch(boolean collecting) {
    for (Errand errand : errands) {
      if (collecting
          && !errand.collector.isDone()
          && errand.retry.attempt(errand.collector::step)) {
        return true;
      }
    }
    Warmer warmer = warmUp;
    return warmer != null && !warmer.isDone() && warming.attempt(warmer::step);
  }

  private boolean settle() {
    boolean any = false;
    for (Errand errand : errands) {
      boolean stillWanted =
          !errand.collector.isDone() || (isWarming() && errand.collector.collects(move.lender()));
      if (!errand.settled && !stillWanted && errand.retry.attempt(errand.collector::settle)) {
        errand.settled = true;
        any = true;
      }
    }
    return any;
  }

  boolean isSettled() {
    return loans != null && errands.stream().allMatch(errand -> errand.settled);
  }

  private boolean isWarming() {
    Warmer warmer = warmUp;
    return warmer != null && !warmer.isDone();
  }

  /** Gives up the working set, and returns whether any of it was still to come. */
  boolean stopWarming() {
    Warmer warmer = warmUp;
    boolean wasWarming = isWarming();
    if (warmer != null) {
      warmer.stop();
    }
    return wasWarming;
  }

  /** Brings every loan home, within the rate limits, and reports the bytes still out. */
  void collectAll(LongConsumer remainingBytes) throws IOException {
    for (Errand errand : errands) {
      while (!errand.collector.isDone()) {
        remainingBytes.accept(remoteDirtyBytes());
        host.patience()
            .insist(
                LinkException.class,
                () -> {
                  errand.collector.step();
                  return true;
                });
      }
    }
  }

  /** Tells the lenders that can be reached that their blocks are wanted no more. */
  void abandonLoans() {
    for (Errand errand : errands) {
      if (!errand.settled) {
        new Retry(host.clock(), move.disk()).attempt(errand.collector::abandon);
      }
    }
  }

  /** Ends the copying, because the disk has left or never came. */
  void stop() {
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

  @Nullable String problem() {
    List<Retry> retries = new ArrayList<>();
    errands.stream().filter(e -> !e.collector.isDone()).forEach(e -> retries.add(e.retry));
    if (isWarming()) {
      retries.add(warming);
    }
    return stopped ? null : Retry.firstProblem(retries);
  }

  MigrationInfo info() {
    Phase phase = phase();
    PreCopy copying = preCopy;
    Warmer warmer = copying == null ? warmUp : copying.warmer();
    long dirtyBytes = phase == Phase.PRE_COPY ? sourceDirtyBytes : remoteDirtyBytes();
    long remainingBytes =
        (warmer == null ? 0 : warmer.remainingBytes()) + (phase == Phase.DIRTY ? dirtyBytes : 0);
    return new MigrationInfo(
        move.disk(),
        move.peer().name(),
        host.settings().name(),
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
