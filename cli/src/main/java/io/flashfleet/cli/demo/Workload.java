package io.flashfleet.cli.demo;

import io.flashfleet.storage.BlockDevice;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Collections;
import java.util.List;
import java.util.Random;
import java.util.SplittableRandom;
import java.util.stream.IntStream;

/**
 * Plays a guest that keeps to a working set, one request at a time. It remembers how often it has
 * written each block, so it knows what every read must return.
 */
final class Workload {
  static final int BLOCK_BYTES = 4096;
  private static final int BLOCKS = 4096;
  private static final int HOT_BLOCKS = 1024;
  static final long DISK_BYTES = (long) BLOCKS * BLOCK_BYTES;
  static final long WORKING_SET_BYTES = (long) HOT_BLOCKS * BLOCK_BYTES;

  private final Random random = new Random(1);
  private final int[] generations = new int[BLOCKS];
  private final List<Integer> hot;
  private long checkedBytes;

  Workload() {
    List<Integer> all = new ArrayList<>(IntStream.range(0, BLOCKS).boxed().toList());
    Collections.shuffle(all, random);
    hot = all.subList(0, HOT_BLOCKS);
  }

  /** Writes what the disk holds before the guest starts. */
  void install(BlockDevice image) throws IOException {
    for (int block = 0; block < BLOCKS; block++) {
      image.write((long) block * BLOCK_BYTES, content(block));
    }
    image.flush();
  }

  /** Reads the working set in a new order. Returns each read's time in nanoseconds, sorted. */
  long[] read(BlockDevice disk) throws IOException {
    Collections.shuffle(hot, random);
    long[] timesNs = new long[HOT_BLOCKS];
    for (int i = 0; i < HOT_BLOCKS; i++) {
      timesNs[i] = check(disk, hot.get(i));
    }
    Arrays.sort(timesNs);
    return timesNs;
  }

  /** Overwrites some of the working set, and flushes. */
  void write(BlockDevice disk, int blocks) throws IOException {
    Collections.shuffle(hot, random);
    for (int block : hot.subList(0, blocks)) {
      generations[block]++;
      disk.write((long) block * BLOCK_BYTES, content(block));
    }
    disk.flush();
  }

  void checkAll(BlockDevice image) throws IOException {
    for (int block = 0; block < BLOCKS; block++) {
      check(image, block);
    }
  }

  long checkedBytes() {
    return checkedBytes;
  }

  private long check(BlockDevice disk, int block) throws IOException {
    MemorySegment found = MemorySegment.ofArray(new byte[BLOCK_BYTES]);
    long startNs = System.nanoTime();
    disk.read((long) block * BLOCK_BYTES, found);
    long timeNs = System.nanoTime() - startNs;
    if (found.mismatch(content(block)) >= 0) {
      throw new IOException("block " + block + " is not what was last written. Report this bug.");
    }
    checkedBytes += BLOCK_BYTES;
    return timeNs;
  }

  private MemorySegment content(int block) {
    byte[] bytes = new byte[BLOCK_BYTES];
    new SplittableRandom((long) generations[block] << 32 | block).nextBytes(bytes);
    return MemorySegment.ofArray(bytes);
  }
}
