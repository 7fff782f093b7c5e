package io.flashfleet.cache.flash;

import io.flashfleet.cache.index.BlockKey;
import java.nio.ByteBuffer;

/**
 * Where a copy of the map lies, and where in the log its replay starts.
 *
 * <p>The copy is a row of chunks, each {@code | crc | length | nonce | items |}. An item is a log
 * record, or a cluster:
 *
 * <pre>
 * 0   1     9         11      13                    0      4     8             9
 * | 0 | key | present | dirty | and for each block: | slot | crc | sector mask |
 * </pre>
 *
 * @param nonce tells this checkpoint's chunks from older ones
 * @param generation tells the log pages of this run from those of earlier runs
 * @param durableLsn the last record that was durable when the checkpoint was complete
 */
record Checkpoint(
    int area,
    long bytes,
    long nonce,
    long generation,
    long firstPage,
    long lsnBefore,
    long durableLsn) {
  static final int CHUNK_BYTES = 256 << 10;
  static final int LENGTH_AT = 4;
  static final int NONCE_AT = 8;
  static final int HEADER_BYTES = 16;
  static final byte CLUSTER = 0;
  static final int KEY_AT = 1;
  static final int MASKS_AT = 9;
  static final int BLOCKS_AT = 13;
  static final int CRC_AT = 4;
  static final int SECTORS_AT = 8;
  static final int BYTES_PER_BLOCK = 9;
  static final int MAX_BYTES_PER_BLOCK = BLOCKS_AT + BYTES_PER_BLOCK;
  static final int MAX_ITEM_BYTES = BLOCKS_AT + BYTES_PER_BLOCK * BlockKey.CLUSTER_BLOCKS;

  static Checkpoint empty(long generation) {
    return new Checkpoint(0, 0, 0, generation, 0, 0, 0);
  }

  /** The same map, followed by a new and empty log. */
  Checkpoint restarted(long generation) {
    return new Checkpoint(area, bytes, nonce, generation, 0, 0, 0);
  }

  void encode(ByteBuffer out) {
    out.put((byte) area).putLong(bytes).putLong(nonce).putLong(generation);
    out.putLong(firstPage).putLong(lsnBefore).putLong(durableLsn);
  }

  static Checkpoint decode(ByteBuffer in) {
    return new Checkpoint(
        in.get(),
        in.getLong(),
        in.getLong(),
        in.getLong(),
        in.getLong(),
        in.getLong(),
        in.getLong());
  }
}
