package io.flashfleet.migration;

import static io.flashfleet.storage.BlockDevice.SECTOR_BYTES;

import java.lang.foreign.MemorySegment;
import java.lang.foreign.ValueLayout;
import java.nio.ByteBuffer;
import java.util.BitSet;
import java.util.stream.IntStream;

/** Knows which generations each sector of a disk may hold, now and after a power cut. */
final class Oracle {
  static final int ZEROES = 0;
  static final int ORIGINAL = 1;

  private final BitSet[] readable;
  private final BitSet[] afterPowerCut;
  private int generations = ORIGINAL;

  Oracle(int sectors) {
    readable = IntStream.range(0, sectors).mapToObj(_ -> only(ORIGINAL)).toArray(BitSet[]::new);
    afterPowerCut =
        IntStream.range(0, sectors).mapToObj(_ -> only(ORIGINAL)).toArray(BitSet[]::new);
  }

  private static BitSet only(int generation) {
    BitSet set = new BitSet();
    set.set(generation);
    return set;
  }

  /** Each sector holds its number and a generation, at both ends. */
  static byte[] content(int first, int count, int generation) {
    ByteBuffer data = ByteBuffer.allocate(count * SECTOR_BYTES);
    for (int i = 0; generation != ZEROES && i < count; i++) {
      long stamp = (long) (first + i) << 32 | generation;
      data.putLong(i * SECTOR_BYTES, stamp).putLong((i + 1) * SECTOR_BYTES - Long.BYTES, stamp);
    }
    return data.array();
  }

  /** The operator has put the disk's original content back. */
  void restored() {
    completed(0, readable.length, ORIGINAL);
    flushed();
  }

  int nextGeneration() {
    return ++generations;
  }

  void began(int first, int count, int generation) {
    for (int sector = first; sector < first + count; sector++) {
      readable[sector].set(generation);
      afterPowerCut[sector].set(generation);
    }
  }

  void completed(int first, int count, int generation) {
    for (int sector = first; sector < first + count; sector++) {
      readable[sector] = only(generation);
    }
  }

  void flushed() {
    for (int sector = 0; sector < readable.length; sector++) {
      afterPowerCut[sector] = (BitSet) readable[sector].clone();
    }
  }

  void powerCut() {
    for (int sector = 0; sector < readable.length; sector++) {
      readable[sector].or(afterPowerCut[sector]);
    }
  }

  void check(int first, MemorySegment data) {
    ByteBuffer bytes = ByteBuffer.wrap(data.toArray(ValueLayout.JAVA_BYTE));
    for (int i = 0; i < bytes.limit() / SECTOR_BYTES; i++) {
      long stamp = bytes.getLong(i * SECTOR_BYTES);
      boolean whole =
          stamp == bytes.getLong((i + 1) * SECTOR_BYTES - Long.BYTES)
              && (stamp == 0 || stamp >>> 32 == first + i);
      if (!whole || !readable[first + i].get((int) stamp)) {
        throw new AssertionError(
            "stale read: sector %d holds generation %d of sector %d, not one of %s"
                .formatted(first + i, (int) stamp, stamp >>> 32, readable[first + i]));
      }
    }
  }
}
