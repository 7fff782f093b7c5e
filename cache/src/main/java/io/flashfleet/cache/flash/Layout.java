package io.flashfleet.cache.flash;

import static io.flashfleet.cache.index.BlockKey.BLOCK_BYTES;

/**
 * Where things lie on flash. It follows from the size alone, so this arithmetic is part of the
 * format.
 *
 * <pre>
 * | superblock | superblock | map log | checkpoint | checkpoint | slots ...
 * |------ through the page cache -----|
 * </pre>
 */
record Layout(long sizeBytes) {
  /** The least flash of a host. Only simulations use less. */
  static final long MIN_BYTES = 16L << 20;

  static final long MAX_BYTES = 4L << 40;

  /** The largest page-cache folio. No folio may span buffered and direct writes. */
  private static final long FOLIO_BYTES = 2L << 20;

  int superblockBytes() {
    return sizeBytes < MIN_BYTES ? 16 << 10 : 512 << 10;
  }

  int maxLayers() {
    return superblockBytes() / 128;
  }

  int maxIntents() {
    return Math.clamp(sizeBytes / BLOCK_BYTES / 16, 8, 1 << 16);
  }

  /** The most blocks in the index. It exceeds the slots, because two blocks can share one. */
  long maxBlocks() {
    return sizeBytes / BLOCK_BYTES * 3 / 2;
  }

  int logPages() {
    long least = Math.clamp(sizeBytes / 32 / BLOCK_BYTES, 8, 256);
    return Math.clamp(sizeBytes / 256 / BLOCK_BYTES, (int) least, 1 << 18);
  }

  /** Where a log page lies. Page numbers keep growing, while their places wrap round a ring. */
  long logOffset(long page) {
    return 2L * superblockBytes() + page % logPages() * BLOCK_BYTES;
  }

  /** Guests keep writing during a checkpoint, so it may meet a log's worth of further blocks. */
  long checkpointBytes() {
    long blocks = maxBlocks() + (long) logPages() * LogPage.MAX_RECORDS;
    long records = maxIntents() + 2L * maxLayers();
    long bytes = blocks * Checkpoint.MAX_BYTES_PER_BLOCK + records * Records.BYTES;
    return roundUp(bytes + bytes / 256, BLOCK_BYTES);
  }

  long checkpointOffset(int area) {
    long logEnd = logOffset(0) + (long) logPages() * BLOCK_BYTES;
    return (sizeBytes < MIN_BYTES ? logEnd : roundUp(logEnd, FOLIO_BYTES))
        + area * checkpointBytes();
  }

  long firstSlotOffset() {
    return checkpointOffset(2);
  }

  int slotCount() {
    return (int) ((sizeBytes - firstSlotOffset()) / BLOCK_BYTES);
  }

  static long roundUp(long bytes, long unit) {
    return Math.ceilDiv(bytes, unit) * unit;
  }
}
