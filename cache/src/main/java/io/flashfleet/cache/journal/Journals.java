package io.flashfleet.cache.journal;

import static io.flashfleet.cache.index.BlockKey.BLOCK_BYTES;

import io.flashfleet.cache.index.BlockKey;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.lang.foreign.ValueLayout;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.util.Arrays;
import java.util.List;
import org.jspecify.annotations.Nullable;

/**
 * What is known of the ext4 journals on one disk, after JCache (IEEE Access, 2020). All of it comes
 * from the guest and is only a hint: it may decide what is cached and cleaned when, and which two
 * blocks are worth comparing, but never what a block holds.
 *
 * <p>A search runs in the background, and is due again once the guest changes a block that the last
 * one read. Any thread may report writes and ask questions.
 */
public final class Journals {
  /** No block. */
  public static final long NONE = Volume.NONE;

  /**
   * The pause after a search, for each block that it read, so that no guest can keep one running.
   */
  private static final long REST_NS_PER_BLOCK = 20_000_000;

  private static final long REST_AFTER_FAILURE_NS = 2_000_000_000;
  private static final ValueLayout.OfInt MAGIC =
      ValueLayout.JAVA_INT_UNALIGNED.withOrder(ByteOrder.BIG_ENDIAN);

  private volatile JournalScan scan = new JournalScan();
  private volatile long[] watched = {};
  private volatile boolean isOutdated = true;
  private volatile boolean hasSearched;
  private volatile long restsUntilNs;

  public Journals(long nowNs) {
    restsUntilNs = nowNs;
  }

  public boolean isSearchDue(long nowNs) {
    return isOutdated && nowNs - restsUntilNs >= 0;
  }

  /** Whether a search has ended, well or not. */
  public boolean hasSearched() {
    return hasSearched;
  }

  /** Finds the journals. If that fails, the last result stays and the search is tried again. */
  public synchronized void search(BlockSource disk, long diskBytes, long nowNs) throws IOException {
    watched = new long[0];
    isOutdated = false;
    BoundedReader reader =
        new BoundedReader(
            (block, target) -> {
              // Watch the block first. A racing write is then either read, or makes the search due.
              watch(block);
              disk.read(block, target);
            });
    try {
      scan = JournalScan.of(reader, diskBytes, scan, () -> !isOutdated);
      restsUntilNs = nowNs + reader.cost() * REST_NS_PER_BLOCK;
    } catch (IOException e) {
      restsUntilNs = nowNs + REST_AFTER_FAILURE_NS;
      isOutdated = true;
      throw e;
    } finally {
      hasSearched = true;
    }
  }

  /** Call this after any change to the disk's content. */
  public void noteChange(long offset, long length) {
    long[] blocks = watched;
    int last = Volume.floor(blocks, BlockKey.endBlock(offset + length) - 1);
    if (last >= 0 && blocks[last] >= offset / BLOCK_BYTES) {
      isOutdated = true;
    }
  }

  /** Call this after a write, and before the guest hears that it is done. */
  public void noteWrite(long offset, MemorySegment buffer, long position, long length) {
    noteChange(offset, length);
    List<Log> logs = scan.logs;
    for (long at = -offset & BLOCK_BYTES - 1; at + BLOCK_BYTES <= length; at += BLOCK_BYTES) {
      if (buffer.get(MAGIC, position + at) == LogFormat.MAGIC) {
        byte[] block = buffer.asSlice(position + at, BLOCK_BYTES).toArray(ValueLayout.JAVA_BYTE);
        for (Log log : logs) {
          log.noteWrite(offset + at, ByteBuffer.wrap(block));
        }
      }
    }
  }

  /** The blocks of the journals that lie within file systems. */
  public BlockRanges internal() {
    return scan.internalJournals;
  }

  /** How many file systems have a journal on this disk, or on that journal device. */
  public int count(@Nullable Journals device) {
    return (int)
        scan.fileSystems.stream()
            .filter(found -> found.log() != null || (device != null && device.logOf(found) != null))
            .count();
  }

  /** The journal block that probably holds the data about to be written to a block, or NONE. */
  public long copyOf(long block) {
    return copyOf(block, null);
  }

  /** Like {@link #copyOf(long)}, for a block on the journal device, if one is given. */
  public long copyOf(long block, @Nullable Journals device) {
    List<JournalScan.FileSystem> fileSystems = scan.fileSystems;
    for (int i = 0; i < fileSystems.size(); i++) {
      JournalScan.FileSystem found = fileSystems.get(i);
      long offset = found.volume().fromDisk(block * BLOCK_BYTES);
      Log log = device == null ? found.log() : device.logOf(found);
      long copy =
          log != null && offset % BLOCK_BYTES == 0 ? log.copyOf(offset / BLOCK_BYTES) : NONE;
      if (copy != NONE) {
        return copy;
      }
    }
    return NONE;
  }

  private void watch(long block) {
    int at = Volume.floor(watched, block) + 1;
    long[] blocks = Arrays.copyOf(watched, watched.length + 1);
    System.arraycopy(watched, at, blocks, at + 1, watched.length - at);
    blocks[at] = block;
    watched = blocks;
  }

  private @Nullable Log logOf(JournalScan.FileSystem fileSystem) {
    return fileSystem.deviceId() == null ? null : scan.devices.get(fileSystem.deviceId());
  }
}
