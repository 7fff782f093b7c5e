package io.flashfleet.cache.replay;

import java.util.SplittableRandom;

/** Simple access patterns, in blocks. */
final class Workloads {
  static final long BLOCK = 4096;
  static final long SECOND = 1_000_000_000;

  private Workloads() {}

  /** Reads a range from its end, so that it is no sequential stream, and returns the hit ratio. */
  static double read(SimulatedDisk disk, long first, int count) {
    long before = disk.counts().hits();
    for (long block = first + count - 1; block >= first; block--) {
      disk.access(false, block * BLOCK, BLOCK);
    }
    return (double) (disk.counts().hits() - before) / count;
  }

  static void readAtRandom(SimulatedDisk disk, SplittableRandom random, long range, int count) {
    random.longs(count, 0, range).forEach(block -> disk.access(false, block * BLOCK, BLOCK));
  }
}
