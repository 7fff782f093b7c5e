package io.flashfleet.cache.trace;

import java.io.IOException;
import java.io.InputStream;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.util.List;

/**
 * The little-endian records of VMware's vscsiStats. The version is the high byte of its field.
 *
 * <pre>
 * 1: u32 serial, u32 bytes, u32 segments, u16 op, u16 version, u64 sector, u64 µs
 * 2: u16 op, u16 version, u32 serial, u32 bytes, u32 segments, u64 sector, u64 µs, u64 latency
 * </pre>
 */
final class VscsiSource implements RequestSource {
  private static final int SECTOR_AT = 16;
  private static final int TIME_AT = 24;

  private record Layout(int version, int recordBytes, int operationAt, int lengthAt) {
    int versionAt() {
      return operationAt + 3;
    }

    boolean fits(byte[] head) {
      int records = Math.min(head.length / recordBytes, 16);
      for (int i = 0; i < records; i++) {
        if (head[i * recordBytes + versionAt()] != version) {
          return false;
        }
      }
      return records > 0;
    }
  }

  private static final Layout FIRST = new Layout(1, 32, 12, 4);
  private static final Layout SECOND = new Layout(2, 40, 0, 8);

  private final InputStream input;
  private final TraceOptions options;
  private final Layout layout;
  private final byte[] bytes;
  private final ByteBuffer record;
  private long number;

  VscsiSource(InputStream input, byte[] head, TraceOptions options) {
    this.input = input;
    this.options = options;
    this.layout = SECOND.fits(head) && !FIRST.fits(head) ? SECOND : FIRST;
    this.bytes = new byte[layout.recordBytes()];
    this.record = ByteBuffer.wrap(bytes).order(ByteOrder.LITTLE_ENDIAN);
  }

  static boolean recognises(byte[] head) {
    return FIRST.fits(head) || SECOND.fits(head);
  }

  @Override
  public Row next(Request request) throws IOException, BadRow {
    number++;
    int count = input.readNBytes(bytes, 0, bytes.length);
    if (count == 0) {
      return Row.END;
    }
    if (count < bytes.length) {
      throw new BadRow("the file ends after " + count + " of its " + bytes.length + " bytes");
    }
    long sector = record.getLong(SECTOR_AT);
    if (bytes[layout.versionAt()] != layout.version() || sector < 0) {
      throw new BadRow("it is not a vscsi record of version " + layout.version());
    }
    request.timeNs = record.getLong(TIME_AT) * options.tickNs(1000);
    long length = Integer.toUnsignedLong(record.getInt(layout.lengthAt()));
    request.setRange(sector, options.sectorBytes(), length, 1);
    return Scsi.classify(record.getShort(layout.operationAt()), request);
  }

  @Override
  public TraceFormat format() {
    return TraceFormat.VSCSI;
  }

  @Override
  public String position() {
    return "record " + number;
  }

  @Override
  public List<String> notes() {
    return List.of();
  }
}
