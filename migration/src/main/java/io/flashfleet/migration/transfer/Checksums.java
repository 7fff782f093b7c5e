package io.flashfleet.migration.transfer;

import com.google.protobuf.ByteString;
import io.flashfleet.Internal;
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

  /** The checksum of a message of blocks: their numbers, their masks of sectors and their data. */
  @Internal
  public static int ofBlocks(long[] blocks, ByteString masks, ByteString data) {
    ByteBuffer numbers = ByteBuffer.allocate(blocks.length * Long.BYTES);
    numbers.asLongBuffer().put(blocks);
    return of(numbers, masks.asReadOnlyByteBuffer(), data.asReadOnlyByteBuffer());
  }

  /** Returns the bytes, if they match their checksum. */
  public static byte[] verified(ByteString data, int expected) throws LinkException {
    byte[] bytes = data.toByteArray();
    verify(expected, of(ByteBuffer.wrap(bytes)));
    return bytes;
  }

  static void verify(int expected, int actual) throws LinkException {
    if (actual != expected) {
      throw new LinkException("data from another agent failed its checksum", null);
    }
  }
}
