package io.flashfleet.cache.demand;

import java.io.IOException;
import java.nio.ByteBuffer;
import java.util.List;
import java.util.stream.Stream;
import java.util.zip.CRC32C;

/**
 * What a disk's meter takes across a restart or a migration. Predictors are rebuilt from the
 * observations, so hosts need not agree on a predictor. Sizes are in blocks. Big-endian:
 *
 * <pre>
 * u8 version | i64 windowNs | i64 windows | i64 workingSet | i64 unfinished | i64 observed... | CRC32C
 * </pre>
 *
 * @param unfinished the reuse working set of the window that was under way
 * @param observed the reuse working sets of the latest windows, oldest first
 */
record StoredHistory(
    long windowNs, long windows, long workingSet, long unfinished, List<Long> observed) {
  static final int MAX_OBSERVED = 128;

  private static final int VERSION = 1;
  private static final int FIXED_BYTES = 1 + 4 * Long.BYTES + Integer.BYTES;

  byte[] encode() {
    ByteBuffer bytes = ByteBuffer.allocate(FIXED_BYTES + observed.size() * Long.BYTES);
    bytes.put((byte) VERSION).putLong(windowNs).putLong(windows);
    bytes.putLong(workingSet).putLong(unfinished);
    observed.forEach(bytes::putLong);
    return bytes.putInt(checksum(bytes.array())).array();
  }

  static StoredHistory decode(byte[] encoded) throws IOException {
    ByteBuffer bytes = ByteBuffer.wrap(encoded);
    int count = (encoded.length - FIXED_BYTES) / Long.BYTES;
    if (encoded.length > 0 && Byte.toUnsignedInt(bytes.get()) > VERSION) {
      throw new IOException("the demand history was written by a newer Flashfleet; upgrade");
    }
    if (encoded.length < FIXED_BYTES
        || count > MAX_OBSERVED
        || bytes.getInt(encoded.length - Integer.BYTES) != checksum(encoded)) {
      throw new IOException("the demand history is damaged");
    }
    long windowNs = bytes.getLong();
    long windows = bytes.getLong();
    long workingSet = bytes.getLong();
    long unfinished = bytes.getLong();
    List<Long> observed = Stream.generate(bytes::getLong).limit(count).toList();
    return new StoredHistory(windowNs, windows, workingSet, unfinished, observed);
  }

  private static int checksum(byte[] encoded) {
    CRC32C crc = new CRC32C();
    crc.update(encoded, 0, encoded.length - Integer.BYTES);
    return (int) crc.getValue();
  }
}
