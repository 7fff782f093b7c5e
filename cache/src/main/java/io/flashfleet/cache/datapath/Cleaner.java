package io.flashfleet.cache.datapath;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import io.flashfleet.cache.flash.BlockBatch;
import io.flashfleet.cache.flash.DirtyBlocks;
import io.flashfleet.cache.flash.Layer;
import io.flashfleet.cache.journal.BlockRanges;
import io.flashfleet.cache.policy.DiskSettings;
import io.flashfleet.cache.policy.Replacement;
import java.io.IOException;
import java.util.function.BooleanSupplier;
import org.jspecify.annotations.Nullable;

/**
 * Copies a disk's dirty blocks to its image. It sweeps the disk in rounds, in order of offset and
 * with neighbours merged, and flushes the image once a round. It passes over a guest's journal,
 * until flash is nearly full and the disk has nothing else to give.
 */
final class Cleaner {
  private static final long IDLE_AFTER_NS = 2_000_000_000L;
  private static final long MAX_AGE_NS = 30_000_000_000L;

  /** Cleaning starts when this share of flash is dirty, or the next one with cleaning off. */
  private static final double DIRTY_SHARE = 0.5;

  private static final double DIRTY_SHARE_IF_OFF = 0.85;
  private static final int ROUND_BLOCKS = 4096;
  private static final int FULL_WIDTH = 32;
  private static final int YIELDING_WIDTH = 4;

  /**
   * How a round ended.
   *
   * @param next the block to go on from, or 0 at the end of the disk
   * @param lost names a block that could not be read
   */
  record Round(long next, @Nullable IOException lost) {}

  private final DiskState disk;
  private final Layer layer;
  private final Backend backend;
  private final RangeLock imageLock;
  private final DirtyBlocks dirtyBlocks;

  @GuardedBy("this")
  private final long[] blocks = new long[ROUND_BLOCKS];

  @GuardedBy("this")
  private final int[] sectors = new int[ROUND_BLOCKS];

  @GuardedBy("this")
  private @Nullable IOException lost;

  private long cursor;
  private long sweepStartNs;

  /** No dirty block is older than this. */
  private volatile long oldestNs;

  Cleaner(DiskState disk, Layer layer, Backend backend, RangeLock imageLock) {
    this.disk = disk;
    this.layer = layer;
    this.backend = backend;
    this.imageLock = imageLock;
    dirtyBlocks = disk.store.dirtyBlocks();
    oldestNs = disk.nowNs();
  }

  boolean isDue() {
    if (layer.dirtyBytes() == 0 || !hasDirtyOutside(passedOver())) {
      oldestNs = disk.nowNs();
      return false;
    }
    if (disk.drains.get() > 0 || disk.journals.awaitsFirstSearch()) {
      return false;
    }
    DiskSettings settings = disk.policy.settings();
    return settings.cleansAtOnce()
        || isShortOfSpace()
        || (settings.cleansWhenIdle() && (isGuestQuiet() || disk.nowNs() - oldestNs >= MAX_AGE_NS));
  }

  /** Cleans one round, with few writes in flight if the guest is busy and nothing is urgent. */
  void cleanInBackground() throws IOException {
    if (cursor == 0) {
      sweepStartNs = disk.nowNs();
    }
    Round round = clean(cursor, passedOver(), this::mayHurry, disk.quiesceLock::isQuiescing);
    cursor = round.next();
    if (cursor == 0) {
      oldestNs = sweepStartNs;
    }
    if (round.lost() != null) {
      throw round.lost();
    }
  }

  Round cleanForDrain(long firstBlock, BooleanSupplier isCutShort) throws IOException {
    return clean(firstBlock, BlockRanges.EMPTY, () -> true, isCutShort);
  }

  private synchronized Round clean(
      long first, BlockRanges passedOver, BooleanSupplier mayHurry, BooleanSupplier isCutShort)
      throws IOException {
    int count = list(first, passedOver, blocks, sectors);
    long failures = backend.failures();
    lost = null;
    dirtyBlocks.beginCleaning(layer, blocks, count);
    try (BlockBatch batch = disk.store.batch(count, Replacement.NOBODY)) {
      for (int done = 0; done < count; done += batch.count()) {
        batch.clear(Replacement.NOBODY);
        for (int i = done; i < Math.min(count, done + batch.capacity()); i++) {
          batch.add(layer, blocks[i], 0);
        }
        copy(batch, mayHurry.getAsBoolean() ? FULL_WIDTH : YIELDING_WIDTH, isCutShort);
        if (isCutShort.getAsBoolean()) {
          return new Round(Math.max(first, 1), null);
        }
      }
    }
    backend.flushSince(failures);
    dirtyBlocks.markClean(layer, blocks, count);
    return new Round(count == blocks.length ? blocks[count - 1] + 1 : 0, lost);
  }

  @GuardedBy("this")
  private void copy(BlockBatch batch, int width, BooleanSupplier isCutShort) throws IOException {
    long first = batch.block(0);
    long end = batch.block(batch.count() - 1) + 1;
    try (var _ = imageLock.lock(first, end)) {
      disk.store.reader().lookUp(batch);
      disk.readFlash(batch);
      dirtyBlocks.selectBeingCleaned(batch);
      for (int i = 0; i < batch.count(); i++) {
        if (batch.isLost(i)) {
          dirtyBlocks.cancelCleaning(layer, batch.block(i), batch.block(i) + 1);
          lost = lost == null ? disk.lost(batch.block(i)) : lost;
        }
      }
      disk.scheduler.fanout.forEach(
          SectorRun.of(batch, i -> batch.isSelected(i) ? batch.sectors(i) : 0),
          width,
          run -> {
            if (!isCutShort.getAsBoolean()) {
              backend.writeForCleaner(run);
            }
          });
    }
  }

  private BlockRanges passedOver() {
    BlockRanges journals = disk.journals.cleanedLast();
    return isDirtyAbove(DIRTY_SHARE_IF_OFF) && !hasDirtyOutside(journals)
        ? BlockRanges.EMPTY
        : journals;
  }

  private boolean hasDirtyOutside(BlockRanges ranges) {
    return ranges.isEmpty() ? layer.dirtyBytes() > 0 : list(0, ranges, new long[1], new int[1]) > 0;
  }

  private int list(long first, BlockRanges passedOver, long[] found, int[] masks) {
    int count = 0;
    for (long end = first; end < Long.MAX_VALUE && count < found.length; ) {
      long start = passedOver.nextOutside(end);
      end = passedOver.nextStart(start);
      count = dirtyBlocks.list(layer, start, end, found, masks, count);
    }
    return count;
  }

  private boolean mayHurry() {
    return isShortOfSpace() || isGuestQuiet() || disk.nowNs() - oldestNs >= 2 * MAX_AGE_NS;
  }

  private boolean isGuestQuiet() {
    return disk.quietNs() >= IDLE_AFTER_NS;
  }

  private boolean isShortOfSpace() {
    boolean isOff = !disk.policy.settings().cleansWhenIdle();
    return isDirtyAbove(isOff ? DIRTY_SHARE_IF_OFF : DIRTY_SHARE);
  }

  private boolean isDirtyAbove(double share) {
    return disk.store.dirtyBytes() > disk.store.capacityBytes() * share;
  }
}
