package io.flashfleet.migration.transfer;

import com.google.protobuf.ByteString;
import java.nio.ByteBuffer;
import java.util.zip.CRC32C;

/** The CRC32C that guards what travels between agents. */
public final class Checksums {
  private Checksums() {}

  public static int of(ByteBuffer... parts) {
    CRC32C crc = new CRC32C();
    for (ByteBuffer part : parts) {
      crc.update(part);
    }
    return (int) crc.getValue();
  }

  /** Returns the bytes, if they match their checksum. */
  public static byte[] verified(ByteString data, int expected) throws LinkException {
    byte[] bytes = data.toByteArray();
    verify(expected, ByteBuffer.wrap(bytes));
    return bytes;
  }

  static void verify(int expected, ByteBuffer... parts) throws LinkException {
    if (of(parts) != expected) {
      throw new LinkException("data from another agent failed its checksum", null);
    }
  }
}
