package io.flashfleet.cache.policy;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import io.flashfleet.cache.demand.BlockSample;
import io.flashfleet.cache.index.PackedMap;

/**
 * Learns which kinds of first touch a disk tends to follow with a second. Thread-safe.
 *
 * <p>Waiting for a second touch spares flash the blocks that never get one, but costs every other
 * block a hit. Which way that falls depends on the workload, so it is measured: a sample of new
 * blocks is followed for as long as the disk's share would have kept them, whether or not they were
 * cached. A kind is admitted at once if one in four comes back, which is three wasted writes for a
 * hit at worst.
 */
final class FirstTouches {
  static final int KINDS = 20;

  /** Given to {@link #touch} when the caller has not worked out the request's kind yet. */
  static final int UNKNOWN_KIND = -1;

  private static final double WORTHWHILE_REUSE = 0.25;

  /** Each kind starts with this many failures, so that a few lucky reuses prove nothing. */
  private static final int DOUBTS = 8;

  private static final int MIN_MEMORY = 64;

  /** A block is forgotten after this many ages. An age lasts for a quarter share of new blocks. */
  private static final int AGES = 4;

  /**
   * A sampled block's value is its remaining ages times this, plus, until it is reused, one more
   * than the kind of its first touch.
   */
  private static final int ONE_AGE = 32;

  private static final PackedMap.Change OLDER =
      (_, value) -> value < 2 * ONE_AGE ? 0 : value - ONE_AGE;

  private final BlockSample followed = new BlockSample(16 << 10, 16);

  @GuardedBy("this")
  private final double[] tried = new double[KINDS];

  @GuardedBy("this")
  private final double[] reused = new double[KINDS];

  private volatile int worthwhileKinds;

  @GuardedBy("this")
  private long shareBlocks;

  @GuardedBy("this")
  private double newBlocksInAge;

  boolean isWorthwhile(int kind) {
    return (worthwhileKinds >>> kind & 1) != 0;
  }

  synchronized void resize(long blocks) {
    shareBlocks = blocks;
    if (followed.weight() > Math.max(1, blocks / 128)) {
      // The sample was thinned for a far larger share.
      followed.clear();
    }
  }

  boolean follows(long rank) {
    return followed.covers(rank);
  }

  /**
   * Notes a touch. Returns false, having done nothing, if the block is new and its kind unknown.
   */
  synchronized boolean touch(long rank, int kind) {
    int value = followed.get(rank);
    if (value == 0) {
      if (kind == UNKNOWN_KIND) {
        return false;
      }
      begin(rank, kind);
    } else if (value != AGES * ONE_AGE) {
      int firstKind = value % ONE_AGE - 1;
      if (firstKind >= 0) {
        reused[firstKind]++;
        judge(firstKind);
      }
      followed.put(rank, AGES * ONE_AGE);
    }
    return true;
  }

  @GuardedBy("this")
  private void begin(long rank, int kind) {
    if (!followed.covers(rank)) {
      return;
    }
    double weight = followed.weight();
    followed.put(rank, AGES * ONE_AGE + kind + 1);
    if (++tried[kind] > Math.max(MIN_MEMORY, (double) shareBlocks / weight / 2)) {
      tried[kind] /= 2;
      reused[kind] /= 2;
    }
    judge(kind);
    newBlocksInAge += weight;
    if (newBlocksInAge * AGES >= (double) shareBlocks) {
      newBlocksInAge = 0;
      followed.replaceAll(OLDER);
    }
  }

  @GuardedBy("this")
  private void judge(int kind) {
    if ((reused[kind] > WORTHWHILE_REUSE * (tried[kind] + DOUBTS)) != isWorthwhile(kind)) {
      worthwhileKinds ^= 1 << kind;
    }
  }
}
