package io.flashfleet.cache.flash;

import static io.flashfleet.cache.index.BlockKey.BLOCK_BYTES;
import static io.flashfleet.storage.BlockDevice.SECTOR_BYTES;

import io.flashfleet.cache.index.BlockKey;
import io.flashfleet.cache.index.ClusterMap;
import io.flashfleet.cache.index.SlotTable;
import io.flashfleet.storage.Buffers;
import io.flashfleet.storage.IoBatch;
import java.lang.foreign.MemorySegment;
import java.nio.ByteBuffer;
import java.util.Arrays;
import java.util.function.Consumer;
import java.util.zip.CRC32;
import java.util.zip.CRC32C;

/**
 * Blocks that are looked up, read or stored together, each with 4 KiB of a private buffer. Data is
 * checked and checksummed here, where no client can change it meanwhile. One thread uses a batch at
 * a time, and closing it returns it to its pool.
 */
public final class BlockBatch implements AutoCloseable {
  /** Layers are numbered from one, so no block has this key. */
  private static final long NO_KEY = 0;

  private static final int SECTORS = BLOCK_BYTES / SECTOR_BYTES;

  final Layer[] layers;
  final long[] keys;
  final long[] duplicates;
  final int[] slots;
  final int[] newSlots;
  final int[] crcs;
  final int[] sectors;
  final boolean[] dirty;
  final boolean[] bad;
  final boolean[] selected;
  final boolean[] sharing;
  final IoBatch io;
  int count;
  int user;
  int sharedBlocks;
  boolean hasDuplicates;
  long reusesAtLookup;

  private final int[] wanted;
  private final MemorySegment buffer;
  private final ByteBuffer view;
  private final CRC32C crc32c = new CRC32C();
  private final CRC32 crc32 = new CRC32();
  private final Consumer<BlockBatch> pool;

  BlockBatch(int capacity, Consumer<BlockBatch> pool) {
    this.pool = pool;
    layers = new Layer[capacity];
    keys = new long[capacity];
    duplicates = new long[capacity];
    sharing = new boolean[capacity];
    slots = new int[capacity];
    newSlots = new int[capacity];
    crcs = new int[capacity];
    sectors = new int[capacity];
    wanted = new int[capacity];
    dirty = new boolean[capacity];
    bad = new boolean[capacity];
    selected = new boolean[capacity];
    buffer = Buffers.aligned((long) capacity * BLOCK_BYTES);
    view = buffer.asByteBuffer();
    io = new IoBatch(buffer, capacity);
  }

  /** How many blocks a range of bytes touches. */
  public static long blocksOf(long offset, long length) {
    return BlockKey.endBlock(offset + length) - offset / BLOCK_BYTES;
  }

  /** The mask of a block's sectors that lie between two offsets. */
  public static int sectorsWithin(long block, long start, long end) {
    int first = Math.clamp(start / SECTOR_BYTES - block * SECTORS, 0, SECTORS);
    int last = Math.clamp(end / SECTOR_BYTES - block * SECTORS, 0, SECTORS);
    return (1 << last) - 1 & -(1 << first);
  }

  /**
   * Empties the batch. {@code user} is the top layer of the disk that its lookups count as uses
   * for, or {@code Replacement.NOBODY}.
   */
  public void clear(int user) {
    this.user = user;
    count = 0;
    sharedBlocks = 0;
    hasDuplicates = false;
    reusesAtLookup = Long.MAX_VALUE;
  }

  public int count() {
    return count;
  }

  public int capacity() {
    return keys.length;
  }

  /** Adds a selected block, of which the caller cares about the {@code wanted} sectors. */
  public int add(Layer layer, long block, int wanted) {
    layers[count] = layer;
    keys[count] = layer.key(block);
    this.wanted[count] = wanted;
    selected[count] = true;
    duplicates[count] = NO_KEY;
    sharing[count] = false;
    forget(count);
    return count++;
  }

  /** Adds the blocks of a range of bytes, and returns the index of the first. */
  public int addRange(Layer layer, long offset, long length) {
    int first = count;
    for (long block = offset / BLOCK_BYTES; block * BLOCK_BYTES < offset + length; block++) {
      add(layer, block, sectorsWithin(block, offset, offset + length));
    }
    return first;
  }

  /** Adds another batch's block, with its data, as one that flash does not have. */
  public void addCopy(BlockBatch other, int i) {
    int copy = add(other.layers[i], other.block(i), other.wanted[i]);
    sectors[copy] = other.sectors[i];
    MemorySegment.copy(
        other.buffer, (long) i * BLOCK_BYTES, buffer, (long) copy * BLOCK_BYTES, BLOCK_BYTES);
  }

  /** Points a block at another layer, so that the next lookup searches for it there. */
  public void moveTo(int i, Layer layer) {
    layers[i] = layer;
    keys[i] = layer.key(block(i));
  }

  /** Names a block that may hold the same bytes as block {@code i}. If so, they share a slot. */
  public void suggestDuplicate(int i, Layer layer, long block) {
    duplicates[i] = layer.key(block);
    hasDuplicates = true;
  }

  public boolean hasDuplicate(int i) {
    return duplicates[i] != NO_KEY;
  }

  /** How many blocks were stored by sharing a duplicate's slot, with no write to flash. */
  public int sharedBlocks() {
    return sharedBlocks;
  }

  public long block(int i) {
    return BlockKey.block(keys[i]);
  }

  public int wanted(int i) {
    return wanted[i];
  }

  /** The sectors that flash has after a lookup, and that the buffer has after a read. */
  public int sectors(int i) {
    return sectors[i];
  }

  /** Says which sectors the buffer holds, before the block is stored. */
  public void setSectors(int i, int mask) {
    sectors[i] = mask;
  }

  public void setWanted(int i, int mask) {
    wanted[i] = mask;
  }

  /** Says that the caller has put the wanted sectors of some blocks in the buffer. */
  public void addWantedSectors(int from, int to) {
    for (int i = from; i < to; i++) {
      sectors[i] |= wanted[i];
    }
  }

  /** Whether some blocks have all their wanted sectors. */
  public boolean isComplete(int from, int to) {
    for (int i = from; i < to; i++) {
      if (missing(i) != 0) {
        return false;
      }
    }
    return true;
  }

  /** The wanted sectors that are not there. */
  public int missing(int i) {
    return wanted[i] & ~sectors[i];
  }

  public boolean isCached(int i) {
    return slots[i] != ClusterMap.NONE;
  }

  public boolean isDirty(int i) {
    return dirty[i];
  }

  /** Whether the block is dirty and could not be read, so that its content is lost. */
  public boolean isLost(int i) {
    return bad[i] && dirty[i];
  }

  /** Whether the block's slot failed its check. A clean one has been dropped. */
  public boolean wasBad(int i) {
    return bad[i];
  }

  /** Only selected blocks take part in a lookup, read or store. */
  public void select(int i, boolean isSelected) {
    selected[i] = isSelected;
  }

  public void select(int from, int to, boolean isSelected) {
    Arrays.fill(selected, from, to, isSelected);
  }

  public boolean isSelected(int i) {
    return selected[i];
  }

  public MemorySegment buffer() {
    return buffer;
  }

  /** Where an offset lies in the buffer, for the range whose first block is at {@code first}. */
  public static long position(int first, long offset) {
    return (long) first * BLOCK_BYTES + offset % BLOCK_BYTES;
  }

  /** Whether the buffer has the content of the block that the lookup found. */
  public boolean isAsStored(int i) {
    return checksum(i) == crcs[i];
  }

  void forget(int i) {
    slots[i] = ClusterMap.NONE;
    sectors[i] = 0;
    dirty[i] = false;
    bad[i] = false;
  }

  /**
   * Combines two CRCs, so as to tell a block from its own older versions. One CRC is the same for
   * all blocks that end in that CRC of themselves, as ext4's superblock and extent blocks do.
   */
  int checksum(int i) {
    crc32c.reset();
    crc32c.update(view.limit((i + 1) * BLOCK_BYTES).position(i * BLOCK_BYTES));
    crc32.reset();
    crc32.update(view.position(i * BLOCK_BYTES));
    return (int) (crc32c.getValue() ^ crc32.getValue());
  }

  /** Zeroes the sectors that the block lacks, so that another disk's data never reaches flash. */
  void zeroAbsentSectors(int i) {
    for (int left = sectors[i] ^ SlotTable.ALL_SECTORS; left != 0; left &= left - 1) {
      long at = (long) i * BLOCK_BYTES + Integer.numberOfTrailingZeros(left) * SECTOR_BYTES;
      buffer.asSlice(at, SECTOR_BYTES).fill((byte) 0);
    }
  }

  @Override
  public void close() {
    pool.accept(this);
  }

  /**
   * @deprecated Use {@link #suggestDuplicate}.
   */
  @Deprecated
  public void suggestTwin(int i, Layer layer, long block) {
    suggestDuplicate(i, layer, block);
  }

  /**
   * @deprecated Use {@link #hasDuplicate}.
   */
  @Deprecated
  public boolean hasTwin(int i) {
    return hasDuplicate(i);
  }
}
