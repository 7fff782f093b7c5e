package io.flashfleet.cache.datapath;

import static io.flashfleet.cache.index.BlockKey.BLOCK_BYTES;
import static io.flashfleet.storage.BlockDevice.SECTOR_BYTES;

import io.flashfleet.cache.flash.BlockBatch;
import io.flashfleet.cache.policy.AdmissionPolicy;
import io.flashfleet.storage.Buffers;
import io.flashfleet.storage.Image;
import io.flashfleet.storage.IoBatch;
import java.io.IOException;
import java.lang.foreign.MemorySegment;

/**
 * Takes a guest's writes to flash or to the image, as the disk's write mode says.
 *
 * <pre>
 * write-back     flash alone; the image instead if not admitted, in a drain, or with no room
 * write-through  the image, then flash if admitted
 * the others     the image, and what flash had of those blocks is dropped
 * </pre>
 *
 * <p>Every write first goes to {@link #writeBack}, which serves a <em>group</em> of requests with
 * one submission to flash. A group is up to 64 requests of an {@link IoBatch}, given as the bits of
 * a {@code long} counted from a first request. A request that comes alone is a group of one.
 */
record Writer(DiskState disk, LayerReader top, RangeLock blocks, DirectWriter direct) {
  private static final MemorySegment ZEROES = Buffers.aligned(BLOCK_BYTES);

  /** In place of a kind of request: the policy is to be asked about each one of a group. */
  private static final int UNCLASSIFIED = Integer.MIN_VALUE;

  /** Serves one request, and waits for its blocks and for the image if it has to. */
  void write(long offset, MemorySegment source) throws IOException {
    writeInPieces(offset, source, disk.policy.classify(offset, source.byteSize(), true));
    noteWritten(offset, source, 0, source.byteSize());
  }

  /** Zeroes less than a block. The policy does not count that as a write. */
  void zeroSectors(long offset, long length) throws IOException {
    writeInPieces(offset, ZEROES.asSlice(0, length), AdmissionPolicy.BYPASS);
  }

  /** Serves those requests of a group that write-back takes, and marks them as done. */
  void tryWrite(IoBatch requests, int first, long group, BlockBatch batch) throws IOException {
    long absorbed = writeBack(requests, first, group, UNCLASSIFIED, batch);
    for (long left = absorbed; left != 0; left &= left - 1) {
      int r = first + Long.numberOfTrailingZeros(left);
      noteWritten(requests.offset(r), requests.buffer(), requests.position(r), requests.length(r));
      requests.markDone(r);
    }
  }

  private void writeInPieces(long offset, MemorySegment source, int kind) throws IOException {
    long end = offset + source.byteSize();
    int user = top.layer.id();
    try (BlockBatch batch = disk.store.batch(BlockBatch.blocksOf(offset, end - offset), user)) {
      for (long at = offset, next; at < end; at = next) {
        next = Math.min(end, (at / BLOCK_BYTES + batch.capacity()) * BLOCK_BYTES);
        IoBatch piece = new IoBatch(source.asSlice(at - offset, next - at), 1);
        piece.add(true, at, 0, (int) (next - at));
        batch.clear(user);
        batch.addRange(top.layer, at, next - at);
        try (RangeLock.Hold hold = blocks.lock(RangeLock.Kind.WRITE, at, next)) {
          if (writeBack(piece, 0, 1, kind, batch) == 0) {
            copyIn(piece, 0, batch, 0, batch.count());
            writeToImage(batch, hold, kind);
          }
        }
      }
    }
  }

  /**
   * Stores as dirty blocks the requests that write-back takes, and returns their bits. For the
   * others, the batch is left with the cached sectors that they do not overwrite.
   *
   * @param kind what the policy made of the whole request that this is a piece of, or {@link
   *     #UNCLASSIFIED}
   * @param batch lists the group's blocks in the order of the requests; the caller has locked them
   */
  private long writeBack(IoBatch requests, int first, long group, int kind, BlockBatch batch)
      throws IOException {
    disk.store.reader().lookUp(batch);
    disk.journals.suggestDuplicates(batch);
    for (int i = 0; i < batch.count(); i++) {
      batch.select(i, (batch.sectors(i) & ~batch.wanted(i)) != 0);
    }
    disk.readFlashWhole(batch);
    long absorbed = 0;
    int from = 0;
    for (long left = disk.writesBack() ? group : 0; left != 0; left &= left - 1) {
      int r = first + Long.numberOfTrailingZeros(left);
      int to = from + (int) BlockBatch.blocksOf(requests.offset(r), requests.length(r));
      int ownKind =
          kind != UNCLASSIFIED
              ? kind
              : disk.policy.classify(requests.offset(r), requests.length(r), true);
      batch.select(from, to, absorbs(batch, from, to, ownKind));
      if (batch.isSelected(from)) {
        copyIn(requests, r, batch, from, to);
        absorbed |= Long.lowestOneBit(left);
      }
      from = to;
    }
    if (absorbed == 0 || !disk.store.writer().putDirty(batch)) {
      return 0;
    }
    disk.journals.noteStored(batch);
    return absorbed;
  }

  private void writeToImage(BlockBatch batch, RangeLock.Hold hold, int kind) throws IOException {
    direct.write(batch, 0, batch.count(), () -> letNeighboursPass(batch, hold));
    boolean cachesWrites = disk.caching().cachesWrites();
    for (int i = 0; i < batch.count(); i++) {
      batch.select(i, cachesWrites && isWorthCaching(batch, i, kind));
    }
    for (int i = 0; i < batch.count() && cachesWrites; i++) {
      if (!batch.isSelected(i)) {
        disk.policy.refused(kind, batch.block(i), batch.block(i) + 1);
      }
    }
    blocks.stopPassing(hold, batch);
    disk.store.writer().putClean(batch);
    disk.journals.noteStored(batch);
  }

  private static void copyIn(IoBatch requests, int r, BlockBatch batch, int from, int to) {
    long position = BlockBatch.position(from, requests.offset(r));
    MemorySegment.copy(
        requests.buffer(), requests.position(r), batch.buffer(), position, requests.length(r));
    batch.addWantedSectors(from, to);
  }

  private void noteWritten(long offset, MemorySegment buffer, long position, long length) {
    disk.policy.served(offset, length, true);
    top.maskBelow(offset, length);
    disk.writtenBytes.add(length);
    disk.journals.noteWrite(offset, buffer, position, length);
  }

  /**
   * Whether write-back takes a request's blocks. It takes all or none, since sending any to the
   * image would make the guest wait for it anyway. It also takes a write that the policy refuses,
   * if the image would have to copy from its base.
   */
  private boolean absorbs(BlockBatch batch, int from, int to, int kind) {
    for (int i = from; i < to; i++) {
      if (batch.isDirty(i) || isWorthCaching(batch, i, kind)) {
        return true;
      }
    }
    return needsFill(batch, from, to);
  }

  /** Whether the image would, or might, first copy part of a cluster up from its backing layer. */
  private boolean needsFill(BlockBatch batch, int from, int to) {
    Image image = top.image;
    if (image.backing() == null) {
      return false;
    }
    long start =
        batch.block(from) * BLOCK_BYTES
            + Integer.numberOfTrailingZeros(batch.wanted(from)) * SECTOR_BYTES;
    int lastSectors = Integer.SIZE - Integer.numberOfLeadingZeros(batch.wanted(to - 1));
    long end = batch.block(to - 1) * BLOCK_BYTES + lastSectors * SECTOR_BYTES;
    return ((start | end) & image.allocationUnitBytes() - 1) != 0
        && image.heldRunIfKnown(start, end - start) != end - start;
  }

  /**
   * Lets neighbouring writes pass, unless an end block was dirty at the lookup. Such a block is
   * written whole, which could undo a neighbour's write to its other sectors.
   */
  private void letNeighboursPass(BlockBatch batch, RangeLock.Hold hold) {
    if (!batch.isDirty(0) && !batch.isDirty(batch.count() - 1)) {
      blocks.allowPassing(hold);
    }
  }

  private boolean isWorthCaching(BlockBatch batch, int i, int kind) {
    return batch.isCached(i)
        || disk.admits(
            disk.journals.favours(batch, i) ? AdmissionPolicy.ABSORBED : kind, batch, i, false);
  }
}
