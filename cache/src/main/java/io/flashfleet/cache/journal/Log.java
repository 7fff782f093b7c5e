package io.flashfleet.cache.journal;

import static io.flashfleet.cache.index.BlockKey.BLOCK_BYTES;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import java.nio.ByteBuffer;
import java.util.Arrays;
import java.util.Objects;

/**
 * Follows the writes to one jbd2 journal, to learn which of its blocks holds the committed copy of
 * a file system block. A descriptor names the blocks that come after it, so the order in which they
 * arrive does not matter.
 */
final class Log {
  /** Covers a journal of 1 GiB in 7 MiB. Of a longer one, the latest 1 GiB is remembered. */
  private static final int MAX_COPIES = 1 << 18;

  private static final int TYPE_DESCRIPTOR = 1;
  private static final int TYPE_COMMIT = 2;
  private static final int TYPE_REVOKE = 5;

  private static final int TAG_FLAGS_AT = 6;
  private static final int TAG_HIGH_AT = 8;
  private static final int TAG_ESCAPED = 0x1;
  private static final int TAG_SAME_UUID = 0x2;
  private static final int TAG_LAST = 0x8;
  private static final int UUID_BYTES = 16;
  private static final int COMMIT_CHECKSUM_AT = 16;
  private static final int REVOKE_END_AT = 12;
  private static final int REVOKE_BLOCKS_AT = 16;

  final Volume area;

  private final long superblockOffset;
  private final int capacity;

  @GuardedBy("this")
  private final LoggedBlockMap copies;

  @GuardedBy("this")
  private LogFormat format;

  /** The open transaction: a block and then its position, for each tag. */
  @GuardedBy("this")
  private long[] open = new long[64];

  @GuardedBy("this")
  private int openCount;

  @GuardedBy("this")
  private int sequence;

  @GuardedBy("this")
  private boolean isCommitted;

  Log(Volume area, long superblockOffset, LogFormat format) {
    this.area = area;
    this.superblockOffset = superblockOffset;
    this.format = format;
    capacity = Math.clamp(area.size() / BLOCK_BYTES, 1, MAX_COPIES);
    copies = new LoggedBlockMap(capacity);
  }

  synchronized void setFormat(LogFormat format) {
    this.format = format;
  }

  /** The block of the disk that should hold a block of the file system, or {@link Volume#NONE}. */
  synchronized long copyOf(long fileSystemBlock) {
    long position = copies.positionOf(fileSystemBlock);
    long offset = position == Volume.NONE ? Volume.NONE : area.toDisk(position * BLOCK_BYTES);
    return offset % BLOCK_BYTES == 0 ? offset / BLOCK_BYTES : Volume.NONE;
  }

  /** Learns from a block of the disk that starts with jbd2's magic number, if it is this log's. */
  synchronized void noteWrite(long diskOffset, ByteBuffer block) {
    long offset = area.fromDisk(diskOffset);
    if (offset == superblockOffset) {
      // Linux turns features on when it mounts, and writes them just before the first descriptor.
      format = Objects.requireNonNullElse(LogFormat.of(block), format);
    } else if (offset % BLOCK_BYTES == 0 && format.isInLog(offset / BLOCK_BYTES)) {
      int type = block.getInt(LogFormat.TYPE_AT);
      if (format.isIntact(
          block, type == TYPE_COMMIT ? COMMIT_CHECKSUM_AT : format.payloadBytes())) {
        switch (type) {
          case TYPE_DESCRIPTOR -> describe(offset / BLOCK_BYTES, block);
          case TYPE_COMMIT -> commit(block);
          case TYPE_REVOKE -> revoke(block);
          default -> {}
        }
      }
    }
  }

  @GuardedBy("this")
  private void describe(long descriptorPosition, ByteBuffer block) {
    follow(block);
    long position = descriptorPosition;
    int at = LogFormat.HEADER_BYTES;
    int flags = 0;
    while ((flags & TAG_LAST) == 0 && at + format.tagBytes() <= format.payloadBytes()) {
      long high = format.hasWideBlockNumbers() ? block.getInt(at + TAG_HIGH_AT) : 0;
      long home = high << Integer.SIZE | BoundedReader.unsignedInt(block, at);
      flags = block.getChar(at + TAG_FLAGS_AT);
      position = format.after(position);
      // The copy of an escaped block lacks its first four bytes, so the two can share nothing.
      add(home, (flags & TAG_ESCAPED) == 0 ? position : Volume.NONE);
      at += format.tagBytes() + ((flags & TAG_SAME_UUID) == 0 ? UUID_BYTES : 0);
    }
    // An asynchronous commit may overtake its descriptors.
    if (isCommitted) {
      commit(block);
    }
  }

  @GuardedBy("this")
  private void add(long home, long position) {
    if (openCount < 2 * capacity) {
      open = openCount < open.length ? open : Arrays.copyOf(open, 2 * openCount);
      open[openCount++] = home;
      open[openCount++] = position;
    }
  }

  @GuardedBy("this")
  private void commit(ByteBuffer block) {
    follow(block);
    for (int i = 0; i < openCount; i += 2) {
      copies.put(open[i], open[i + 1]);
    }
    openCount = 0;
    isCommitted = true;
  }

  /** A revoked block has been freed, so what is written there next is something else. */
  @GuardedBy("this")
  private void revoke(ByteBuffer block) {
    boolean isWide = format.hasWideBlockNumbers();
    int bytes = isWide ? Long.BYTES : Integer.BYTES;
    int end = Math.min(block.getInt(REVOKE_END_AT), format.payloadBytes());
    for (int at = REVOKE_BLOCKS_AT; at + bytes <= end; at += bytes) {
      copies.remove(isWide ? block.getLong(at) : BoundedReader.unsignedInt(block, at));
    }
  }

  /** Tracks the block's transaction. jbd2 writes one at a time, so a new one ends the last. */
  @GuardedBy("this")
  private void follow(ByteBuffer block) {
    if (block.getInt(LogFormat.SEQUENCE_AT) != sequence) {
      sequence = block.getInt(LogFormat.SEQUENCE_AT);
      openCount = 0;
      isCommitted = false;
    }
  }
}
