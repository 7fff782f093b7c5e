package io.flashfleet.storage.qcow2;

import static io.flashfleet.storage.BlockDevice.SECTOR_BYTES;
import static io.flashfleet.storage.TableCache.BLOCK_BYTES;
import static io.flashfleet.storage.qcow2.Geometry.LONGS_PER_SECTOR;
import static java.lang.foreign.ValueLayout.JAVA_LONG;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import io.flashfleet.storage.Buffers;
import io.flashfleet.storage.TableCache;
import io.flashfleet.storage.TableCounters;
import java.lang.foreign.MemorySegment;
import java.util.Arrays;
import java.util.BitSet;
import java.util.HashMap;
import java.util.Map;
import org.jspecify.annotations.Nullable;

/**
 * A copy on flash of L2 tables that do not fit in memory.
 *
 * <p>Tables read from the image and sectors that have changed are both appended to a ring, 64 KiB
 * at a time, so a change costs 512 bytes of flash rather than a block or a table (COWCache, section
 * 3.2). The price is an index in memory of four bytes a sector. Whatever the ring overwrites or the
 * cache evicts is read from the image again. Callers serialise their calls for any one sector.
 */
final class L2FlashCache {
  private static final int GROUP_SECTORS = 128;
  private static final int MAX_RING_SECTORS = 1 << 21;
  private static final int INDEX_PAGE_SECTORS = 128;
  private static final int ABSENT = 0;
  private static final int EMPTY = -1;

  private final TableCache flash;
  private final TableCounters stats;
  private final int ringSectors;

  @GuardedBy("this")
  private final MemorySegment group = Buffers.aligned(GROUP_SECTORS * SECTOR_BYTES);

  @GuardedBy("this")
  private final Map<Long, int[]> positions = new HashMap<>();

  @GuardedBy("this")
  private final BitSet storedGroups = new BitSet();

  /** Positions count appended sectors, and start above {@link #ABSENT}. */
  @GuardedBy("this")
  private int groupStart = GROUP_SECTORS;

  @GuardedBy("this")
  private int grouped;

  L2FlashCache(TableCache flash, long tableSectors, TableCounters stats) {
    this.flash = flash;
    this.stats = stats;
    ringSectors =
        (int) Math.min(MAX_RING_SECTORS, Geometry.alignUp(2 * tableSectors, GROUP_SECTORS));
  }

  synchronized void put(long sector, long[] entries) {
    int[] page =
        positions.computeIfAbsent(sector / INDEX_PAGE_SECTORS, _ -> new int[INDEX_PAGE_SECTORS]);
    if (Arrays.equals(entries, L2Cache.EMPTY_SECTOR)) {
      page[(int) (sector % INDEX_PAGE_SECTORS)] = EMPTY;
      return;
    }
    page[(int) (sector % INDEX_PAGE_SECTORS)] = groupStart + grouped;
    MemorySegment.copy(
        entries, 0, group, JAVA_LONG, (long) grouped * SECTOR_BYTES, LONGS_PER_SECTOR);
    if (++grouped == GROUP_SECTORS) {
      writeGroup();
    }
  }

  long @Nullable [] get(long sector) {
    int position;
    synchronized (this) {
      position = positionOf(sector);
      if (position == ABSENT) {
        return null;
      } else if (position == EMPTY) {
        return L2Cache.EMPTY_SECTOR;
      } else if (position >= groupStart) {
        return entriesAt(group, (long) (position - groupStart) * SECTOR_BYTES);
      }
    }
    long offset = ringOffset(position);
    MemorySegment block = MemorySegment.ofArray(new long[BLOCK_BYTES / Long.BYTES]);
    if (!flash.read(Geometry.alignDown(offset, BLOCK_BYTES), block)) {
      return null;
    }
    stats.flashReadBytes.add(BLOCK_BYTES);
    // Checked again, since the ring may have wrapped and overwritten the block during the read.
    return positionOf(sector) == position ? entriesAt(block, offset % BLOCK_BYTES) : null;
  }

  private synchronized int positionOf(long sector) {
    int[] page = positions.get(sector / INDEX_PAGE_SECTORS);
    int position = page == null ? ABSENT : page[(int) (sector % INDEX_PAGE_SECTORS)];
    if (position <= ABSENT || position >= groupStart) {
      return position;
    }
    boolean isStored = groupStart - position <= ringSectors && storedGroups.get(groupOf(position));
    return isStored ? position : ABSENT;
  }

  @GuardedBy("this")
  private void writeGroup() {
    boolean stored = flash.write(ringOffset(groupStart), group);
    storedGroups.set(groupOf(groupStart), stored);
    stats.flashWrittenBytes.add(stored ? group.byteSize() : 0);
    grouped = 0;
    groupStart += GROUP_SECTORS;
    if (groupStart > Integer.MAX_VALUE - GROUP_SECTORS) {
      positions.clear();
      groupStart = GROUP_SECTORS;
    }
  }

  private int groupOf(int position) {
    return position % ringSectors / GROUP_SECTORS;
  }

  private long ringOffset(int position) {
    return (long) (position % ringSectors) * SECTOR_BYTES;
  }

  private static long[] entriesAt(MemorySegment memory, long offset) {
    return memory.asSlice(offset, SECTOR_BYTES).toArray(JAVA_LONG);
  }
}
