package io.flashfleet.cache.flash;

import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.List;
import org.jspecify.annotations.Nullable;

/**
 * One page of the map log.
 *
 * <pre>
 * 0     4       8            16       24         32           40
 * | crc | count | generation | number | lsnBefore | durableLsn | records ...
 * </pre>
 *
 * <p>Records are numbered by their LSN. The generation and page number tell a live page from one
 * left by an earlier run or lap, and {@code lsnBefore} shows if the page before it lost records.
 *
 * @param durableLsn the last record that was known to be durable, with its data, at writing
 */
record LogPage(long lsnBefore, long durableLsn, List<Records.Entry> records) {
  static final int BYTES = 4096;
  static final int HEADER_BYTES = 40;
  static final int MAX_RECORDS = (BYTES - HEADER_BYTES) / Records.BYTES;

  private static final int COUNT = 4;
  private static final int GENERATION = 8;
  private static final int NUMBER = 16;
  private static final int LSN_BEFORE = 24;
  private static final int DURABLE_LSN = 32;

  static void begin(ByteBuffer pages, int at, long generation, long number, long lsnBefore) {
    pages.putLong(at + GENERATION, generation);
    pages.putLong(at + NUMBER, number).putLong(at + LSN_BEFORE, lsnBefore);
    setCount(pages, at, 0);
  }

  static void setCount(ByteBuffer pages, int at, int count) {
    pages.putInt(at + COUNT, count);
  }

  static void seal(ByteBuffer pages, int at, long durableLsn) {
    pages.putLong(at + DURABLE_LSN, durableLsn);
    MetadataChecksum.seal(pages, at, usedBytes(pages.getInt(at + COUNT)));
  }

  /** Returns null unless the page is whole and is the expected one. */
  static @Nullable LogPage parse(ByteBuffer pages, int at, long generation, long number) {
    int count = pages.getInt(at + COUNT);
    if (pages.getLong(at + GENERATION) != generation
        || pages.getLong(at + NUMBER) != number
        || count < 0
        || count > MAX_RECORDS
        || !MetadataChecksum.isIntact(pages, at, usedBytes(count))) {
      return null;
    }
    byte[] body = new byte[count * Records.BYTES];
    pages.get(at + HEADER_BYTES, body);
    List<Records.Entry> records = new ArrayList<>(count);
    for (int i = 0; i < count; i++) {
      records.add(Records.read(body, i * Records.BYTES));
    }
    return new LogPage(pages.getLong(at + LSN_BEFORE), pages.getLong(at + DURABLE_LSN), records);
  }

  private static int usedBytes(int count) {
    return HEADER_BYTES + count * Records.BYTES;
  }
}
