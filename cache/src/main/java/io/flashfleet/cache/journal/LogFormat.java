package io.flashfleet.cache.journal;

import static io.flashfleet.cache.index.BlockKey.BLOCK_BYTES;

import java.nio.ByteBuffer;
import java.util.zip.CRC32C;
import org.jspecify.annotations.Nullable;

/**
 * How a jbd2 journal lays out its log, as its superblock says. All of jbd2 is big-endian, and each
 * block that is not logged data starts with a header:
 *
 * <pre>
 * 0       4      8          12
 * | magic | type | sequence |
 * </pre>
 */
final class LogFormat {
  static final int MAGIC = 0xc03b3998;
  static final int TYPE_AT = 4;
  static final int SEQUENCE_AT = 8;
  static final int HEADER_BYTES = 12;
  static final int SUPERBLOCK_BYTES = 1024;

  private static final int TYPE_SUPERBLOCK_V1 = 3;
  private static final int TYPE_SUPERBLOCK_V2 = 4;
  private static final int BLOCK_SIZE_AT = 0xc;
  private static final int LENGTH_AT = 0x10;
  private static final int FIRST_AT = 0x14;
  private static final int INCOMPAT_AT = 0x28;
  private static final int UUID_AT = 0x30;
  private static final int FAST_COMMIT_BLOCKS_AT = 0x54;
  private static final int DEFAULT_FAST_COMMIT_BLOCKS = 256;

  private static final int WIDE_BLOCK_NUMBERS = 0x2;
  private static final int CHECKSUM_V2 = 0x8;
  private static final int CHECKSUM_V3 = 0x10;
  private static final int FAST_COMMIT = 0x20;
  private static final int KNOWN_FEATURES = 0x3f;

  private final int blockBytes;
  private final int features;
  private final long first;
  private final long end;
  private final byte[] uuid = new byte[16];

  private LogFormat(ByteBuffer superblock) {
    boolean hasFeatures = superblock.getInt(TYPE_AT) == TYPE_SUPERBLOCK_V2;
    features = hasFeatures ? superblock.getInt(INCOMPAT_AT) : 0;
    blockBytes = superblock.getInt(BLOCK_SIZE_AT);
    first = BoundedReader.unsignedInt(superblock, FIRST_AT);
    long stated = BoundedReader.unsignedInt(superblock, FAST_COMMIT_BLOCKS_AT);
    long fastCommitBlocks = stated == 0 ? DEFAULT_FAST_COMMIT_BLOCKS : stated;
    end =
        BoundedReader.unsignedInt(superblock, LENGTH_AT)
            - (has(FAST_COMMIT) ? fastCommitBlocks : 0);
    superblock.get(UUID_AT, uuid);
  }

  /** Returns null for anything but a journal's superblock. */
  static @Nullable LogFormat of(ByteBuffer superblock) {
    int type = superblock.getInt(TYPE_AT);
    return superblock.getInt(0) == MAGIC
            && (type == TYPE_SUPERBLOCK_V1 || type == TYPE_SUPERBLOCK_V2)
        ? new LogFormat(superblock)
        : null;
  }

  /** Whether a position is in a log that can be followed. Fast commits lie past its end. */
  boolean isInLog(long position) {
    return blockBytes == BLOCK_BYTES
        && (features & ~KNOWN_FEATURES) == 0
        && position >= first
        && position < end;
  }

  long after(long position) {
    return position + 1 == end ? first : position + 1;
  }

  boolean hasWideBlockNumbers() {
    return has(WIDE_BLOCK_NUMBERS);
  }

  int tagBytes() {
    return has(CHECKSUM_V3) ? 16 : 8 + (hasWideBlockNumbers() ? 4 : 0) + (has(CHECKSUM_V2) ? 2 : 0);
  }

  /** How much of a descriptor or revoke block comes before its checksum, if it has one. */
  int payloadBytes() {
    return BLOCK_BYTES - (hasChecksums() ? Integer.BYTES : 0);
  }

  /** The checksum covers the journal's UUID, and the block with zeroes in the checksum's place. */
  boolean isIntact(ByteBuffer block, int checksumAt) {
    if (!hasChecksums()) {
      return true;
    }
    int restAt = checksumAt + Integer.BYTES;
    CRC32C crc = new CRC32C();
    crc.update(uuid);
    crc.update(block.slice(0, checksumAt));
    crc.update(new byte[Integer.BYTES]);
    crc.update(block.slice(restAt, BLOCK_BYTES - restAt));
    // The kernel leaves out CRC32C's final inversion.
    return ~(int) crc.getValue() == block.getInt(checksumAt);
  }

  private boolean hasChecksums() {
    return has(CHECKSUM_V2 | CHECKSUM_V3);
  }

  private boolean has(int feature) {
    return (features & feature) != 0;
  }
}
