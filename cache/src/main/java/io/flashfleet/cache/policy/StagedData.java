package io.flashfleet.cache.policy;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import io.flashfleet.cache.index.BlockKey;
import java.lang.foreign.Arena;
import java.lang.foreign.MemorySegment;
import org.jspecify.annotations.Nullable;

/**
 * Copies in memory of the blocks that were last read and refused flash, oldest out first. The read
 * that admits such a block finds it here, and so is not a second miss. Thread-safe.
 *
 * <p>The caller keeps the copies current: it drops a block whenever that is written, and locks out
 * writes between fetching a block and staging it. Trace replay, which has no data, passes null.
 */
public final class StagedData {
  private final int capacity;

  @GuardedBy("this")
  private final LruKeys order = new LruKeys();

  @GuardedBy("this")
  private @Nullable MemorySegment memory;

  StagedData(int capacity) {
    this.capacity = capacity;
  }

  /** In blocks; 0 if only addresses are staged. */
  public int capacity() {
    return capacity;
  }

  public synchronized void put(long key, @Nullable MemorySegment source, long sourceOffset) {
    if (capacity == 0) {
      return;
    }
    drop(key);
    if (order.size() == capacity) {
      order.remove(order.newer(LruKeys.NONE));
    }
    int place = order.add(key);
    if (source != null) {
      MemorySegment.copy(source, sourceOffset, memory(), offset(place), BlockKey.BLOCK_BYTES);
    }
  }

  /** Copies out a block, if it is here. */
  public synchronized boolean get(long key, @Nullable MemorySegment target, long targetOffset) {
    int place = order.find(key);
    if (place == LruKeys.NONE) {
      return false;
    }
    order.touch(place);
    if (target != null) {
      MemorySegment.copy(memory(), offset(place), target, targetOffset, BlockKey.BLOCK_BYTES);
    }
    return true;
  }

  /** Drops the blocks with keys from {@code first} up to but not including {@code end}. */
  public void drop(long first, long end) {
    if (capacity > 0) {
      dropRange(first, end);
    }
  }

  private synchronized void dropRange(long first, long end) {
    if (end - first <= order.size()) {
      for (long key = first; key < end; key++) {
        drop(key);
      }
      return;
    }
    for (int place = order.newer(LruKeys.NONE); place != LruKeys.NONE; ) {
      int following = order.newer(place);
      if (order.key(place) >= first && order.key(place) < end) {
        order.remove(place);
      }
      place = following;
    }
  }

  @GuardedBy("this")
  private void drop(long key) {
    int place = order.find(key);
    if (place != LruKeys.NONE) {
      order.remove(place);
    }
  }

  @GuardedBy("this")
  private MemorySegment memory() {
    if (memory == null) {
      memory = Arena.ofAuto().allocate((long) capacity * BlockKey.BLOCK_BYTES);
    }
    return memory;
  }

  private static long offset(int place) {
    return (place - 1L) * BlockKey.BLOCK_BYTES;
  }
}
