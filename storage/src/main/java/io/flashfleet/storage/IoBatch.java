package io.flashfleet.storage;

import java.lang.foreign.MemorySegment;

/**
 * Reads and writes that travel together, each with its own part of one off-heap buffer. One thread
 * fills and reuses a batch, so that the hot path allocates nothing.
 */
public final class IoBatch {
  private final MemorySegment buffer;
  private final boolean[] writes;
  private final boolean[] done;
  private final long[] offsets;
  private final int[] positions;
  private final int[] lengths;
  private int count;

  public IoBatch(MemorySegment buffer, int capacity) {
    this.buffer = buffer;
    writes = new boolean[capacity];
    done = new boolean[capacity];
    offsets = new long[capacity];
    positions = new int[capacity];
    lengths = new int[capacity];
  }

  /** Adds a transfer between {@code offset} on the device and {@code position} in the buffer. */
  public int add(boolean isWrite, long offset, int position, int length) {
    writes[count] = isWrite;
    done[count] = false;
    offsets[count] = offset;
    positions[count] = position;
    lengths[count] = length;
    return count++;
  }

  /** Like {@link #add}, but lengthens the last transfer if the new one continues it. */
  public void addMerging(boolean isWrite, long offset, int position, int length) {
    int last = count - 1;
    if (last >= 0
        && writes[last] == isWrite
        && offsets[last] + lengths[last] == offset
        && positions[last] + lengths[last] == position) {
      lengths[last] += length;
    } else {
      add(isWrite, offset, position, length);
    }
  }

  public void clear() {
    count = 0;
  }

  public int count() {
    return count;
  }

  public boolean isFull() {
    return count == offsets.length;
  }

  public MemorySegment buffer() {
    return buffer;
  }

  public boolean isWrite(int i) {
    return writes[i];
  }

  public long offset(int i) {
    return offsets[i];
  }

  public int position(int i) {
    return positions[i];
  }

  public int length(int i) {
    return lengths[i];
  }

  public MemorySegment slice(int i) {
    return buffer.asSlice(positions[i], lengths[i]);
  }

  public boolean isDone(int i) {
    return done[i];
  }

  public void markDone(int i) {
    done[i] = true;
  }
}
