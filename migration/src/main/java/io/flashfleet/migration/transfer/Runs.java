package io.flashfleet.migration.transfer;

import static io.flashfleet.migration.transfer.SectorMap.WHOLE_BLOCK;

import com.google.protobuf.UnsafeByteOperations;
import io.flashfleet.storage.StorageException;
import io.flashfleet.v1.SectorRuns;
import java.util.Arrays;

/**
 * The wire form of a {@link SectorMap}'s entries, which peer.proto defines. A guest waits for both
 * directions, so they are single passes over arrays. A scattered block takes about a byte.
 */
final class Runs {
  private static final int HAS_MASK = 1;
  private static final int HAS_LENGTH = 2;
  private static final int MAX_RUN_BYTES = 20;
  private static final int MAX_BLOCKS = 1 << 30;
  private static final long ONE_BLOCK = 1 << 8;

  private byte[] bytes;
  private int position;
  private int blocks;
  private long endBlock;

  private Runs(byte[] bytes) {
    this.bytes = bytes;
  }

  static SectorRuns encode(long[] entries) {
    Runs out = new Runs(new byte[entries.length + MAX_RUN_BYTES]);
    int next = 0;
    while (next < entries.length) {
      next = out.putRun(entries, next);
    }
    return SectorRuns.newBuilder()
        .setBlocks(out.blocks)
        .setRuns(UnsafeByteOperations.unsafeWrap(out.bytes, 0, out.position))
        .build();
  }

  /** Returns the index of the entry after the run. */
  private int putRun(long[] entries, int first) {
    int next = first + 1;
    while (next < entries.length && entries[next] == entries[next - 1] + ONE_BLOCK) {
      next++;
    }
    long block = entries[first] >>> 8;
    long mask = entries[first] & WHOLE_BLOCK;
    int length = next - first;
    if (mask != 0) {
      if (bytes.length - position < MAX_RUN_BYTES) {
        bytes = Arrays.copyOf(bytes, bytes.length * 2);
      }
      int flags = (mask == WHOLE_BLOCK ? 0 : HAS_MASK) | (length == 1 ? 0 : HAS_LENGTH);
      put((block - endBlock) << 2 | flags);
      if (mask != WHOLE_BLOCK) {
        put(mask);
      }
      if (length != 1) {
        put(length);
      }
      endBlock = block + length;
      blocks += length;
    }
    return next;
  }

  private void put(long value) {
    long rest = value;
    for (; rest >= 0x80; rest >>>= 7) {
      bytes[position++] = (byte) (rest | 0x80);
    }
    bytes[position++] = (byte) rest;
  }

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
