package io.flashfleet.cache.flash;

import io.flashfleet.cache.index.BlockKey;
import io.flashfleet.cache.policy.Occupancy;
import io.flashfleet.storage.Image;
import java.util.BitSet;
import java.util.HashSet;
import java.util.Set;

/** The blocks on flash of one image. The index lock guards the fields that are not volatile. */
public final class Layer implements Occupancy {
  /** A region is 4 MiB of a layer: the grain of intents, and of the search for dirty blocks. */
  static final int REGION_SHIFT = 10;

  // The bits of a layer's state, which is stored on flash.
  static final int FROZEN = 1;
  static final int LOST_WRITE = 2;

  /** What a layer caches. The order is stored on flash. */
  public enum Kind {
    /** The image that a disk writes. */
    TOP,
    /** A read-only image under any number of disks. */
    SHARED,
    /** Working space that no restart keeps. */
    SCRATCH
  }

  /**
   * A layer's entry in the superblock.
   *
   * @param id never used twice, so that records of a forgotten layer mean nothing
   */
  record Label(int id, Kind kind, String name, String origin) {}

  final BitSet dirtyRegions = new BitSet();
  final Set<Long> intentRegions = new HashSet<>();
  volatile Label label;
  volatile long cachedBlocks;
  volatile long dirtyBlocks;
  volatile long stamp = Image.NO_STAMP;
  volatile int state;

  /** The last record that a guest's flush has to cover. */
  volatile long flushLsn;

  long lastDropLsn;
  long unbilledRecords;
  long writtenBytes;

  Layer(Label label) {
    this.label = label;
  }

  public int id() {
    return label.id();
  }

  public Kind kind() {
    return label.kind();
  }

  public String name() {
    return label.name();
  }

  public String origin() {
    return label.origin();
  }

  @Override
  public long cachedBlocks() {
    return cachedBlocks;
  }

  @Override
  public long dirtyBlocks() {
    return dirtyBlocks;
  }

  public long cachedBytes() {
    return cachedBlocks * BlockKey.BLOCK_BYTES;
  }

  public long dirtyBytes() {
    return dirtyBlocks * BlockKey.BLOCK_BYTES;
  }

  /** The image's stamp when it was last known to agree with the clean blocks, if it was. */
  public long stamp() {
    return stamp;
  }

  /** Whether its host has given up the right to write its image. */
  public boolean isFrozen() {
    return (state & FROZEN) != 0;
  }

  /** Whether its image may have lost a write, and the guest has yet to be told. */
  public boolean hasLostWrite() {
    return (state & LOST_WRITE) != 0;
  }

  long key(long block) {
    return BlockKey.of(id(), block);
  }

  static int region(long block) {
    return (int) (block >>> REGION_SHIFT);
  }
}
