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
import java.util.function.IntUnaryOperator;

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
final class Writer {
  private static final MemorySegment ZEROES = Buffers.aligned(BLOCK_BYTES);

  private final DiskState disk;
  private final LayerReader top;
  private final RangeLock blocks;
  private final DirectWriter direct;

  Writer(DiskState disk, LayerReader top, RangeLock blocks, DirectWriter direct) {
    this.disk = disk;
    this.top = top;
    this.blocks = blocks;
    this.direct = direct;
  }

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
    IntUnaryOperator kinds =
        r -> disk.policy.classify(requests.offset(r), requests.length(r), true);
    for (long left = writeBack(requests, first, group, kinds, batch); left != 0; left &= left - 1) {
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
        Turn turn = new Turn(at, next, true);
        blocks.lock(turn);
        try {
          if (writeBack(piece, 0, 1, _ -> kind, batch) == 0) {
            copyIn(piece, 0, batch, 0, batch.count());
            writeToImage(batch, turn, kind);
          }
        } finally {
          blocks.unlock(turn);
        }
      }
    }
  }

  /**
   * Stores as dirty blocks the requests that write-back takes, and returns their bits. For the
   * others, the batch is left with the cached sectors that they do not overwrite.
   *
   * @param kinds gives the policy's kind for a request's number
   * @param batch lists the group's blocks in the order of the requests; the caller has locked them
   */
  private long writeBack(
      IoBatch requests, int first, long group, IntUnaryOperator kinds, BlockBatch batch)
      throws IOException {
    disk.store.reader().lookUp(batch);
    disk.journals.suggestTwins(batch);
    for (int i = 0; i < batch.count(); i++) {
      batch.select(i, (batch.sectors(i) & ~batch.wanted(i)) != 0);
    }
    disk.readFlashWhole(batch);
    long absorbed = 0;
    int from = 0;
    for (long left = disk.writesBack() ? group : 0; left != 0; left &= left - 1) {
      int r = first + Long.numberOfTrailingZeros(left);
      int to = from + (int) BlockBatch.blocksOf(requests.offset(r), requests.length(r));
      batch.select(from, to, absorbs(batch, from, to, kinds.applyAsInt(r)));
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

  private void writeToImage(BlockBatch batch, Turn turn, int kind) throws IOException {
    direct.write(batch, () -> letNeighboursPass(batch, turn));
    boolean cachesWrites = disk.caching().cachesWrites();
    for (int i = 0; i < batch.count(); i++) {
      batch.select(i, cachesWrites && isWorthCaching(batch, i, kind));
    }
    for (int i = 0; i < batch.count() && cachesWrites; i++) {
      if (!batch.isSelected(i)) {
        disk.policy.refused(kind, batch.block(i), batch.block(i) + 1);
      }
    }
    blocks.close(turn, batch);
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
   * image would make the guest wait for it anyway. Admitted or not, no write waits for a fill.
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

  /** A block that was dirty at the look-up goes to the image whole, even if it has left since. */
  private void letNeighboursPass(BlockBatch batch, Turn turn) {
    if (!batch.isDirty(0) && !batch.isDirty(batch.count() - 1)) {
      blocks.open(turn);
    }
  }

  private boolean isWorthCaching(BlockBatch batch, int i, int kind) {
    return batch.isCached(i)
        || disk.admits(
            disk.journals.favours(batch, i) ? AdmissionPolicy.ABSORBED : kind, batch, i, false);
  }
}
