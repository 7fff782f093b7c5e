package io.flashfleet.cache.flash;

import static java.nio.charset.StandardCharsets.US_ASCII;
import static java.nio.charset.StandardCharsets.UTF_8;

import io.flashfleet.storage.StorageException;
import java.nio.BufferOverflowException;
import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.List;
import java.util.UUID;
import java.util.random.RandomGenerator;
import org.jspecify.annotations.Nullable;

/**
 * The root of everything on flash. All numbers on flash are big-endian.
 *
 * <pre>
 * 0       8     12        16       20         28
 * | magic | crc | version | length | sequence | id | size | checkpoint | next layer | note | layers
 * </pre>
 */
record Superblock(
    long sequence,
    UUID id,
    long sizeBytes,
    Checkpoint checkpoint,
    int nextLayerId,
    String note,
    List<Layer.Label> layers) {
  static final int VERSION = 1;

  private static final ByteBuffer MAGIC = ByteBuffer.wrap("FLSHFLET".getBytes(US_ASCII));
  private static final int CRC_AT = 8;
  private static final int VERSION_AT = 12;
  private static final int LENGTH_AT = 16;
  private static final int HEADER_BYTES = 20;

  static Superblock blank(long sizeBytes, RandomGenerator random) {
    // The fixed bits are those of a random UUID: version 4, variant 2.
    UUID id = new UUID(random.nextLong() & ~0xf000L | 0x4000, random.nextLong() >>> 2 | 1L << 63);
    return new Superblock(0, id, sizeBytes, Checkpoint.empty(random.nextLong()), 1, "", List.of());
  }

  Superblock with(Checkpoint checkpoint) {
    return new Superblock(sequence + 1, id, sizeBytes, checkpoint, nextLayerId, note, layers);
  }

  Superblock with(List<Layer.Label> layers, int nextLayerId) {
    return new Superblock(sequence + 1, id, sizeBytes, checkpoint, nextLayerId, note, layers);
  }

  Superblock withNote(String note) {
    return new Superblock(sequence, id, sizeBytes, checkpoint, nextLayerId, note, layers);
  }

  /** Keeps the layers but none of their blocks. */
  Superblock resized(long sizeBytes, long generation) {
    return new Superblock(
        sequence + 1, id, sizeBytes, Checkpoint.empty(generation), nextLayerId, note, layers);
  }

  /** Encodes it from the start of a buffer, and returns its length. */
  int encode(ByteBuffer out) throws StorageException {
    try {
      out.clear().put(MAGIC.duplicate()).putInt(VERSION_AT, VERSION).position(HEADER_BYTES);
      out.putLong(sequence).putLong(id.getMostSignificantBits());
      out.putLong(id.getLeastSignificantBits()).putLong(sizeBytes);
      checkpoint.encode(out);
      putText(out.putInt(nextLayerId), note);
      out.putInt(layers.size());
      for (Layer.Label layer : layers) {
        putText(out.putInt(layer.id()).put((byte) layer.kind().ordinal()), layer.name());
        putText(out, layer.origin());
      }
    } catch (BufferOverflowException e) {
      throw new StorageException(
          StorageException.Kind.NO_SPACE,
          "the flash has no room to list another image; detach a disk first",
          e);
    }
    out.putInt(LENGTH_AT, out.position());
    MetadataChecksum.seal(out, CRC_AT, out.position() - CRC_AT);
    return out.position();
  }

  static boolean hasMagic(ByteBuffer in) {
    return in.slice(0, MAGIC.capacity()).equals(MAGIC);
  }

  /**
   * Returns null if the copy is missing, torn or damaged. Every format version begins with the same
   * magic, CRC, version and length.
   */
  static @Nullable Superblock decode(ByteBuffer in) throws StorageException {
    int length = in.getInt(LENGTH_AT);
    if (!hasMagic(in)
        || length < HEADER_BYTES
        || length > in.capacity()
        || !MetadataChecksum.isIntact(in, CRC_AT, length - CRC_AT)) {
      return null;
    }
    if (in.getInt(VERSION_AT) > VERSION) {
      throw new StorageException(
          StorageException.Kind.UNSUPPORTED,
          "the flash has format version %d, and this release reads up to %d; use a newer Flashfleet"
              .formatted(in.getInt(VERSION_AT), VERSION));
    }
    long sequence = in.position(HEADER_BYTES).getLong();
    UUID id = new UUID(in.getLong(), in.getLong());
    long sizeBytes = in.getLong();
    Checkpoint checkpoint = Checkpoint.decode(in);
    int nextLayerId = in.getInt();
    String note = getText(in);
    List<Layer.Label> layers = new ArrayList<>();
    for (int left = in.getInt(); left > 0; left--) {
      layers.add(
          new Layer.Label(in.getInt(), Layer.Kind.values()[in.get()], getText(in), getText(in)));
    }
    return new Superblock(sequence, id, sizeBytes, checkpoint, nextLayerId, note, layers);
  }

  private static void putText(ByteBuffer out, String text) {
    byte[] bytes = text.getBytes(UTF_8);
    out.putInt(bytes.length).put(bytes);
  }

  private static String getText(ByteBuffer in) {
    byte[] bytes = new byte[in.getInt()];
    in.get(bytes);
    return new String(bytes, UTF_8);
  }
}
