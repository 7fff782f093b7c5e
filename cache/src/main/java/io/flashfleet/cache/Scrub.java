package io.flashfleet.cache;

import io.flashfleet.cache.index.BlockKey;
import java.io.IOException;
import java.time.Duration;
import java.util.function.LongPredicate;
import java.util.function.LongSupplier;

/**
 * Reads a disk's cached blocks in the background, so that a bad one is found while a good copy is
 * still to be had. A bad clean block is dropped. A pass starts each day, and soon after any
 * checksum error, since faults come in groups. One thread takes the steps.
 */
public final class Scrub {
  private static final long STEP_NS = Duration.ofMillis(200).toNanos();
  private static final long FIRST_PASS_NS = Duration.ofMinutes(10).toNanos();
  private static final long PASS_NS = Duration.ofDays(1).toNanos();
  private static final long AFTER_ERROR_NS = Duration.ofSeconds(1).toNanos();
  private static final long AFTER_LOSS_NS = Duration.ofMinutes(1).toNanos();

  private final CachedDisk disk;
  private final LongSupplier nanoClock;
  private long steppedNs;
  private long restNs = FIRST_PASS_NS;
  private long errorsSeen;
  private int cursor = BlockTransfer.END;
  private long lostInPass;
  private volatile long lostBlocks;
  private volatile long firstLostOffset;

  public Scrub(CachedDisk disk, LongSupplier nanoClock) {
    this.disk = disk;
    this.nanoClock = nanoClock;
    steppedNs = nanoClock.getAsLong();
  }

  /**
   * Checks up to 1 MiB, if that is due. {@code mender} tries to repair a bad dirty block, and says
   * whether it did.
   */
  public void step(LongPredicate mender) throws IOException {
    long restedNs = nanoClock.getAsLong() - steppedNs;
    if (restedNs < (cursor == BlockTransfer.END ? restBeforePassNs() : STEP_NS)) {
      return;
    }
    steppedNs += restedNs;
    if (cursor == BlockTransfer.END) {
      cursor = 0;
      lostInPass = 0;
    }
    cursor =
        disk.transfer()
            .check(
                cursor,
                block -> {
                  if (!mender.test(block) && lostInPass++ == 0) {
                    firstLostOffset = block * BlockKey.BLOCK_BYTES;
                  }
                });
    lostBlocks = Math.max(lostBlocks, lostInPass);
    if (cursor == BlockTransfer.END) {
      lostBlocks = lostInPass;
      errorsSeen = disk.stats().checksumErrors();
      restNs = PASS_NS;
    }
  }

  private long restBeforePassNs() {
    if (lostBlocks > 0) {
      return AFTER_LOSS_NS;
    }
    return disk.stats().checksumErrors() == errorsSeen ? restNs : AFTER_ERROR_NS;
  }

  /** The dirty blocks that are bad and could not be mended. */
  public long lostBlocks() {
    return lostBlocks;
  }

  public long firstLostOffset() {
    return firstLostOffset;
  }
}
