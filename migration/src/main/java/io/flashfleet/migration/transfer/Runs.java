package io.flashfleet.migration.transfer;

import com.google.protobuf.UnsafeByteOperations;
import io.flashfleet.storage.StorageException;
import io.flashfleet.v1.SectorRuns;
import java.util.Arrays;

/**
 * The wire form of a set of sectors, which peer.proto defines. A guest waits for encoding and
 * decoding during a handover, so each is a single pass. A scattered block takes about a byte.
 */
public final class Runs {
  static final int WHOLE_BLOCK = 0xff;

  private static final int HAS_MASK = 1;
  private static final int HAS_LENGTH = 2;
  private static final int MAX_RUN_BYTES = 20;
  private static final int MAX_BLOCKS = 1 << 30;

  private final byte[] bytes;
  private int position;
  private int blocks;
  private long endBlock;

  private Runs(byte[] bytes) {
    this.bytes = bytes;
  }

  /** Encodes blocks that come in ascending order. */
  public static final class Encoder {
    private byte[] bytes = new byte[2 * MAX_RUN_BYTES];
    private int position;
    private int blocks;
    private long runStart;
    private long runEnd;
    private int runMask;
    private long encodedEnd;

    public void add(long block, int mask) {
      if (block != runEnd || mask != runMask) {
        if (block < runEnd) {
          throw new IllegalArgumentException("block " + block + " follows " + (runEnd - 1));
        }
        endRun();
        runStart = block;
        runMask = mask;
      }
      runEnd = block + 1;
    }

    public SectorRuns finish() {
      endRun();
      return SectorRuns.newBuilder()
          .setBlocks(blocks)
          .setRuns(UnsafeByteOperations.unsafeWrap(bytes, 0, position))
          .build();
    }

    private void endRun() {
      if (runMask == 0) {
        return;
      }
      if (bytes.length - position < MAX_RUN_BYTES) {
        bytes = Arrays.copyOf(bytes, bytes.length * 2);
      }
      int length = (int) (runEnd - runStart);
      int flags = (runMask == WHOLE_BLOCK ? 0 : HAS_MASK) | (length == 1 ? 0 : HAS_LENGTH);
      put((runStart - encodedEnd) << 2 | flags);
      if (runMask != WHOLE_BLOCK) {
        put(runMask);
      }
      if (length != 1) {
        put(length);
      }
      encodedEnd = runEnd;
      blocks += length;
    }

    private void put(long value) {
      long rest = value;
      for (; rest >= 0x80; rest >>>= 7) {
        bytes[position++] = (byte) (rest | 0x80);
      }
      bytes[position++] = (byte) rest;
    }
  }

  /** Returns {@code block << 8 | mask} for each block, in ascending order. */
  static long[] decode(SectorRuns runs, long diskBlocks) throws StorageException {
    check(runs.getBlocks() >= 0 && runs.getBlocks() <= Math.min(diskBlocks, MAX_BLOCKS));
    long[] entries = new long[runs.getBlocks()];
    Runs in = new Runs(runs.getRuns().toByteArray());
    while (in.position < in.bytes.length) {
      in.takeRun(entries, diskBlocks);
    }
    check(in.blocks == entries.length);
    return entries;
  }

  private void takeRun(long[] entries, long diskBlocks) throws StorageException {
    long head = take();
    long mask = (head & HAS_MASK) == 0 ? WHOLE_BLOCK : take();
    long length = (head & HAS_LENGTH) == 0 ? 1 : take();
    long block = endBlock + (head >>> 2);
    check(mask <= WHOLE_BLOCK && length <= entries.length - blocks && block + length <= diskBlocks);
    for (endBlock = block + length; block < endBlock; block++) {
      entries[blocks++] = block << 8 | mask;
    }
  }

  private long take() throws StorageException {
    long value = 0;
    for (int shift = 0; ; shift += 7) {
      check(position < bytes.length && shift < 56);
      byte next = bytes[position++];
      value |= (long) (next & 0x7f) << shift;
      if (next >= 0) {
        return value;
      }
    }
  }

  private static void check(boolean isSound) throws StorageException {
    if (!isSound) {
      throw new StorageException(StorageException.Kind.INVALID, "a map of sectors is malformed");
    }
  }
}
