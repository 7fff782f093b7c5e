package io.flashfleet.cache.datapath;

import static io.flashfleet.cache.index.BlockKey.BLOCK_BYTES;
import static io.flashfleet.storage.BlockDevice.SECTOR_BYTES;

import io.flashfleet.cache.flash.BlockBatch;
import io.flashfleet.cache.flash.Layer;
import io.flashfleet.cache.index.BlockKey;
import io.flashfleet.cache.index.SlotTable;
import io.flashfleet.cache.policy.AdmissionPolicy;
import io.flashfleet.cache.policy.Replacement;
import io.flashfleet.cache.work.Chore;
import io.flashfleet.storage.Image;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.Objects;
import org.jspecify.annotations.Nullable;

/**
 * Reads one layer of a disk: from flash, else from the image where this layer holds the data, else
 * from the layer below. A block is cached at the layer that holds it, so clones share base blocks.
 *
 * <p>Hits take no block lock here. A miss locks its blocks, which keeps it from caching what a
 * write is replacing, and lets a second miss find what the first has fetched.
 */
final class LayerReader {
  private static final int PARALLEL_FETCHES = 16;

  final Layer layer;
  final Image image;
  final @Nullable LayerReader below;

  private final DiskState disk;
  private final OpenLayer opened;
  private final StagedReads staged;
  private final Intake intake;
  private final int user;

  LayerReader(
      DiskState disk, int user, OpenLayer opened, Image image, @Nullable LayerReader below) {
    this.disk = disk;
    this.user = user;
    this.opened = opened;
    this.image = image;
    this.below = below;
    layer = opened.layer;
    staged = disk.stagedReads(layer);
    intake = new Intake(disk, opened.blocks, user);
  }

  /** {@code kind} is from {@link AdmissionPolicy#classify}, and counts only in a policy read. */
  void read(long offset, MemorySegment target, ReadPurpose purpose, int kind) throws IOException {
    long end = offset + target.byteSize();
    try (BlockBatch batch = disk.store.batch(BlockBatch.blocksOf(offset, end - offset), user)) {
      for (long at = offset, next; at < end; at = next) {
        next = Math.min(end, (at / BLOCK_BYTES + batch.capacity()) * BLOCK_BYTES);
        batch.clear(purpose == ReadPurpose.FILL ? Replacement.NOBODY : user);
        batch.addRange(layer, at, next - at);
        readPiece(batch, at, next, purpose, kind);
        MemorySegment.copy(
            batch.buffer(), BlockBatch.position(0, at), target, at - offset, next - at);
      }
    }
  }

  private void readPiece(BlockBatch batch, long start, long end, ReadPurpose purpose, int kind)
      throws IOException {
    disk.store.reader().lookUp(batch);
    if (batch.isComplete(0, batch.count())) {
      disk.readFlashWhole(batch);
      if (batch.isComplete(0, batch.count())) {
        countHits(batch, purpose);
        return;
      }
    }
    boolean isHandedOver = false;
    RangeLock.Hold hold = opened.blocks.lock(RangeLock.Kind.READ, start, end);
    try {
      disk.store.reader().lookUp(batch);
      disk.readFlashWhole(batch);
      countHits(batch, purpose);
      if (!batch.isComplete(0, batch.count())) {
        fetch(batch, hold, purpose, kind);
        isHandedOver = purpose == ReadPurpose.POLICY && intake.accept(batch, hold);
        if (!isHandedOver) {
          disk.store.writer().putClean(batch);
        }
      }
    } finally {
      if (!isHandedOver) {
        hold.close();
      }
    }
  }

  /** Reads the sectors that flash lacks, and selects the blocks that are to be cached. */
  private void fetch(BlockBatch batch, RangeLock.Hold hold, ReadPurpose purpose, int kind)
      throws IOException {
    int[] held = heldSectors(batch);
    int[] needed = new int[batch.count()];
    long missedSectors = 0;
    long stagedSectors = 0;
    for (int i = 0; i < batch.count(); i++) {
      int missed = batch.missing(i) & held[i];
      batch.select(i, missed != 0 && admits(batch, i, purpose, kind));
      if (missed != 0 && isStageable(batch, i, held[i]) && staged.take(batch, i)) {
        stagedSectors += Integer.bitCount(missed);
        batch.setSectors(i, SlotTable.ALL_SECTORS);
      } else {
        missedSectors += Integer.bitCount(missed);
      }
      if (missed != 0 && !batch.isSelected(i) && purpose == ReadPurpose.POLICY) {
        disk.policy.refused(kind, batch.block(i), batch.block(i) + 1);
      }
      int whole = BlockBatch.sectorsWithin(batch.block(i), 0, image.size());
      needed[i] = batch.isSelected(i) ? whole & ~batch.sectors(i) : batch.missing(i);
    }
    List<Chore.Piece> fetches = new ArrayList<>();
    for (SectorRun run : SectorRun.of(batch, i -> needed[i] & held[i])) {
      fetches.add(() -> readImage(run));
    }
    for (SectorRun run : SectorRun.of(batch, i -> needed[i] & ~held[i])) {
      fetches.add(
          () -> Objects.requireNonNull(below).read(run.offset(), run.data(), purpose, kind));
    }
    opened.blocks.allowPassing(hold);
    disk.scheduler.fanout.forEach(fetches, PARALLEL_FETCHES, Chore.Piece::run);
    if (purpose.isGuestRead()) {
      disk.readMissBytes.add(missedSectors * SECTOR_BYTES);
      disk.readHitBytes.add(stagedSectors * SECTOR_BYTES);
    }
    boolean mayCache = purpose != ReadPurpose.NEVER && purpose != ReadPurpose.FILL;
    boolean mayStage = purpose == ReadPurpose.POLICY && kind != AdmissionPolicy.BYPASS;
    for (int i = 0; i < batch.count(); i++) {
      batch.setSectors(i, batch.sectors(i) | needed[i]);
      if (mayCache && (needed[i] & held[i]) != 0 && opened.blocks.isAwaited(batch.block(i))) {
        batch.select(i, true);
      }
      if (batch.isSelected(i)) {
        staged.drop(batch.block(i), batch.block(i) + 1);
      } else if (mayStage && isStageable(batch, i, needed[i] & held[i])) {
        staged.keep(batch, i);
      }
    }
    opened.blocks.stopPassing(hold, batch);
  }

  /** Takes the base blocks that a write has wholly hidden out of this disk's share of flash. */
  void maskBelow(long offset, long length) {
    for (LayerReader base = below; base != null && disk.policy.hasTags(); base = base.below) {
      disk.policies.mask(
          user, base.layer, BlockKey.endBlock(offset), (offset + length) / BLOCK_BYTES);
    }
  }

  void readImage(SectorRun run) throws IOException {
    image.read(run.offset(), run.data());
    disk.backendReadBytes.add(run.data().byteSize());
  }

  private boolean admits(BlockBatch batch, int i, ReadPurpose purpose, int kind) {
    return switch (purpose) {
      case NEVER, FILL -> false;
      case PREFETCH -> true;
      case POLICY -> disk.admits(kind, batch, i, opened.users > 1);
    };
  }

  private boolean isStageable(BlockBatch batch, int i, int fromImage) {
    return staged.isEnabled() && !batch.isCached(i) && fromImage == SlotTable.ALL_SECTORS;
  }

  /** For each block, the mask of sectors that this layer's image holds, rather than its base. */
  private int[] heldSectors(BlockBatch batch) throws IOException {
    int[] held = new int[batch.count()];
    Arrays.fill(held, SlotTable.ALL_SECTORS);
    long first = batch.block(0);
    long end = Math.min(image.size(), (first + batch.count()) * BLOCK_BYTES);
    for (long at = first * BLOCK_BYTES; below != null && at < end; ) {
      long run = image.heldRun(at, end - at);
      long next = at + Math.abs(run);
      for (long block = at / BLOCK_BYTES; run < 0 && block * BLOCK_BYTES < next; block++) {
        held[(int) (block - first)] &= ~BlockBatch.sectorsWithin(block, at, next);
      }
      at = next;
    }
    return held;
  }

  private void countHits(BlockBatch batch, ReadPurpose purpose) {
    long sectors = 0;
    for (int i = 0; i < batch.count() && purpose.isGuestRead(); i++) {
      sectors += Integer.bitCount(batch.wanted(i) & batch.sectors(i));
    }
    disk.readHitBytes.add(sectors * SECTOR_BYTES);
  }
}
