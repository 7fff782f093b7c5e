package io.flashfleet.cache.index;

import java.util.ArrayDeque;
import java.util.Arrays;
import java.util.BitSet;
import java.util.Deque;

/**
 * What each slot holds, and which slots are free. A slot is allocated, then serves one or more
 * blocks, then waits until the record that released it is durable, and only then is free again.
 *
 * <p>A slot that has gained a second block counts as <em>shared</em> until the record that removed
 * one of the two is durable, since a crash could bring both back. Until then it is <em>parted</em>.
 * A shared slot gains no further block, which bounds what recovery can find.
 *
 * <p>Missing sectors and extra blocks are stored so that the usual value is zero and costs nothing.
 */
public final class SlotTable {
  public static final int ALL_SECTORS = 0xff;
  private static final int MAX_BLOCKS_PER_SLOT = 256;

  private final OffHeapArray crcs = new OffHeapArray();
  private final OffHeapArray missingSectors = new OffHeapArray();
  private final OffHeapArray extraBlocks = new OffHeapArray();
  private final OffHeapArray sharedBits = new OffHeapArray();
  private final BitSet taken;
  private final Deque<Integer> parted = new ArrayDeque<>();
  private final int capacity;
  private int sharedCount;
  private int freeCount;
  private int cursor;
  private int[] released = new int[64];
  private int releasedCount;

  public SlotTable(int capacity) {
    this.capacity = capacity;
    freeCount = capacity;
    taken = new BitSet(capacity);
  }

  public int capacity() {
    return capacity;
  }

  public int freeCount() {
    return freeCount;
  }

  public int releasedCount() {
    return releasedCount;
  }

  public boolean isShared(int slot) {
    return (sharedBits.getByte(slot / Byte.SIZE) & bitOf(slot)) != 0;
  }

  public int sharedCount() {
    return sharedCount;
  }

  /** How many shared slots serve one block again, and wait for {@link #unshareParted}. */
  public int partedCount() {
    return parted.size();
  }

  public int crc(int slot) {
    return crcs.getInt((long) slot * Integer.BYTES);
  }

  /** The mask of the slot's sectors that hold data. */
  public int sectors(int slot) {
    return missingSectors.getByte(slot) ^ ALL_SECTORS;
  }

  /** How many blocks a slot in use serves. */
  private int blocks(int slot) {
    return extraBlocks.getByte(slot) + 1;
  }

  public void describe(int slot, int crc, int sectors) {
    crcs.setInt((long) slot * Integer.BYTES, crc);
    missingSectors.setByte(slot, sectors ^ ALL_SECTORS);
  }

  /** Takes a free slot for one block. Slots taken in a row tend to be neighbours on flash. */
  public int allocate() {
    assert freeCount > 0;
    int slot = taken.nextClearBit(cursor);
    if (slot >= capacity) {
      slot = taken.nextClearBit(0);
    }
    cursor = slot + 1;
    retain(slot);
    return slot;
  }

  /** Makes a slot, free or in use, serve one more block. */
  public void retain(int slot) {
    if (taken.get(slot)) {
      assert blocks(slot) < MAX_BLOCKS_PER_SLOT;
      extraBlocks.setByte(slot, blocks(slot));
      sharedCount += isShared(slot) ? 0 : 1;
      setShared(slot, true);
    } else {
      taken.set(slot);
      freeCount--;
    }
  }

  /** Makes a slot serve one block fewer. After the last it waits for {@link #freeReleased}. */
  public void release(int slot) {
    if (blocks(slot) > 1) {
      extraBlocks.setByte(slot, blocks(slot) - 2);
      if (blocks(slot) == 1) {
        parted.add(slot);
      }
      return;
    }
    if (releasedCount == released.length) {
      released = Arrays.copyOf(released, 2 * releasedCount);
    }
    released[releasedCount++] = slot;
  }

  /** Lets the {@code count} slots that were parted first be shared again. */
  public void unshareParted(int count) {
    for (int i = 0; i < count; i++) {
      setShared(parted.remove(), false);
    }
    sharedCount -= count;
  }

  /** Frees the {@code count} slots that were released first. */
  public void freeReleased(int count) {
    for (int i = 0; i < count; i++) {
      taken.clear(released[i]);
    }
    freeCount += count;
    releasedCount -= count;
    System.arraycopy(released, count, released, 0, releasedCount);
    if (released.length > 1 << 18 && releasedCount < released.length / 4) {
      released = Arrays.copyOf(released, released.length / 4);
    }
  }

  public long memoryBytes() {
    return crcs.memoryBytes()
        + missingSectors.memoryBytes()
        + extraBlocks.memoryBytes()
        + sharedBits.memoryBytes()
        + taken.size() / Byte.SIZE
        + (long) released.length * Integer.BYTES;
  }

  private void setShared(int slot, boolean isShared) {
    int others = sharedBits.getByte(slot / Byte.SIZE) & ~bitOf(slot);
    sharedBits.setByte(slot / Byte.SIZE, isShared ? others | bitOf(slot) : others);
  }

  private static int bitOf(int slot) {
    return 1 << slot % Byte.SIZE;
  }
}
