package io.flashfleet.storage.file;

import static io.flashfleet.storage.BlockDevice.SECTOR_BYTES;

import java.util.Arrays;
import java.util.concurrent.Semaphore;

/**
 * Keeps every other write away from a large sector during a <i>patch</i>: a read-modify-write of
 * part of it. Sectors hash to 64 stripes, so that one {@code long} names all that a batch touches.
 *
 * <p>Each stripe is a fair semaphore, so a patch cannot starve. A write of whole sectors takes one
 * permit of each of its stripes, in ascending order, and a patch takes every permit of its one.
 */
final class SectorLocks {
  private static final int PERMITS = Integer.MAX_VALUE;

  private final int sectorBytes;
  private final Semaphore[] locks = new Semaphore[Long.SIZE];

  SectorLocks(int sectorBytes) {
    this.sectorBytes = sectorBytes;
    Arrays.setAll(locks, _ -> new Semaphore(PERMITS, true));
  }

  /** The stripes that a write must lock. None with 512-byte sectors, which are never patched. */
  long stripes(long offset, long length) {
    if (sectorBytes == SECTOR_BYTES || length == 0) {
      return 0;
    }
    long first = offset / sectorBytes;
    long count = (offset + length - 1) / sectorBytes - first + 1;
    return count >= Long.SIZE ? -1 : Long.rotateLeft((1L << count) - 1, (int) first);
  }

  void beginWholeWrite(long stripes) {
    for (long rest = stripes; rest != 0; rest &= rest - 1) {
      lowest(rest).acquireUninterruptibly();
    }
  }

  void endWholeWrite(long stripes) {
    for (long rest = stripes; rest != 0; rest &= rest - 1) {
      lowest(rest).release();
    }
  }

  void beginPatch(long stripe) {
    lowest(stripe).acquireUninterruptibly(PERMITS);
  }

  void endPatch(long stripe) {
    lowest(stripe).release(PERMITS);
  }

  private Semaphore lowest(long stripes) {
    return locks[Long.numberOfTrailingZeros(stripes)];
  }
}
