package io.flashfleet.storage.qcow2;

import static io.flashfleet.storage.BlockDevice.SECTOR_BYTES;
import static java.lang.foreign.ValueLayout.JAVA_BYTE;
import static org.assertj.core.api.Assertions.assertThat;

import io.flashfleet.storage.Buffers;
import io.flashfleet.storage.Extent;
import io.flashfleet.storage.Image;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Random;

/** Makes random requests, and knows what each sector may hold: now, and after a crash. */
final class DiskModel {
  private static final int MAX_REQUEST_SECTORS = 600;

  private final Random random;
  private final MemorySegment buffer = Buffers.aligned(MAX_REQUEST_SECTORS * SECTOR_BYTES);

  /** By sector: the other contents that it has had, or was being given, since the last flush. */
  private final Map<Integer, List<byte[]>> unsettled = new HashMap<>();

  private byte[] content;

  DiskModel(byte[] content, Random random) {
    this.content = content;
    this.random = random;
  }

  byte[] content() {
    return content;
  }

  void step(Image image) throws IOException {
    int length =
        SECTOR_BYTES * (1 + random.nextInt(random.nextBoolean() ? 9 : MAX_REQUEST_SECTORS));
    int offset = SECTOR_BYTES * random.nextInt(content.length / SECTOR_BYTES);
    if (random.nextInt(3) == 0) {
      offset -= offset % (4096 << random.nextInt(6));
    }
    length = Math.min(length, content.length - offset);
    switch (random.nextInt(16)) {
      case 0 -> flush(image);
      case 1 -> image.publish();
      case 2, 3 -> trim(image, offset, length);
      case 4, 5 -> writeZeroes(image, offset, length);
      case 6, 7 -> assertReads(image, offset, length);
      case 8 -> assertMap(image, offset, length);
      default -> write(image, offset, length);
    }
  }

  void write(Image image, int offset, int length) throws IOException {
    byte[] data = new byte[length];
    for (int at = 0; at < length; at += 64) {
      Arrays.fill(data, at, at + 64, (byte) random.nextInt());
    }
    mayBecome(offset, data);
    MemorySegment source = MemorySegment.ofArray(data);
    boolean offHeap = length <= buffer.byteSize() && random.nextBoolean();
    image.write(offset, offHeap ? buffer.asSlice(0, length).copyFrom(source) : source);
    System.arraycopy(data, 0, content, offset, length);
  }

  void flush(Image image) throws IOException {
    image.flush();
    settle();
  }

  /** From now on, each sector must hold what it holds now. */
  void settle() {
    unsettled.clear();
  }

  void grow(Image image, int bytes) throws IOException {
    image.grow(content.length + bytes);
    content = Arrays.copyOf(content, content.length + bytes);
    settle();
  }

  /** Checks a disk after a failure, and carries on from what it holds. */
  void adopt(byte[] found) {
    assertThat(found.length).isGreaterThanOrEqualTo(content.length);
    content = Arrays.copyOf(content, found.length);
    adopt(0, found);
  }

  static void assertOldOrNew(byte[] found, byte[] before, byte[] after) {
    assertThat(found.length).isIn(before.length, after.length);
    DiskModel model = new DiskModel(Arrays.copyOf(before, found.length), new Random(0));
    model.mayBecome(0, Arrays.copyOf(after, found.length));
    model.adopt(found);
  }

  static byte[] read(Image image, int offset, int length) throws IOException {
    byte[] bytes = new byte[length];
    image.read(offset, MemorySegment.ofArray(bytes));
    return bytes;
  }

  private void adopt(int offset, byte[] found) {
    for (int at = 0; at < found.length; at += SECTOR_BYTES) {
      byte[] actual = sector(found, at);
      List<byte[]> others = unsettled.getOrDefault((offset + at) / SECTOR_BYTES, List.of());
      if (!Arrays.equals(actual, sector(content, offset + at))
          && others.stream().noneMatch(other -> Arrays.equals(other, actual))) {
        throw new AssertionError("the sector at " + (offset + at) + " is neither old nor new");
      }
    }
    System.arraycopy(found, 0, content, offset, found.length);
  }

  private void writeZeroes(Image image, int offset, int length) throws IOException {
    mayBecome(offset, new byte[length]);
    image.writeZeroes(offset, length, random.nextBoolean());
    Arrays.fill(content, offset, offset + length, (byte) 0);
  }

  private void trim(Image image, int offset, int length) throws IOException {
    mayBecome(offset, new byte[length]);
    image.trim(offset, length);
    byte[] found = read(image, offset, length);
    for (int at = 0; at < length; at += SECTOR_BYTES) {
      if (!isZeroes(sector(found, at))) {
        assertSame(offset + at, sector(found, at));
      }
    }
    System.arraycopy(found, 0, content, offset, length);
  }

  private void assertReads(Image image, int offset, int length) throws IOException {
    image.read(offset, buffer.asSlice(0, length));
    assertSame(offset, buffer.asSlice(0, length).toArray(JAVA_BYTE));
  }

  private void assertMap(Image image, int offset, int length) throws IOException {
    long known = image.heldRunIfKnown(offset, length);
    long held = image.heldRun(offset, length);
    assertThat(Math.abs(held)).isBetween(1L, (long) length);
    assertThat(known).isIn(0L, held);
    if (held < 0) {
      assertSame(offset, read(image.backing(), offset, (int) -held));
    }
    int at = offset;
    for (Extent extent : image.blockStatus(offset, length)) {
      if (extent.isZero()) {
        assertSame(at, new byte[(int) extent.length()]);
      }
      at += (int) extent.length();
    }
    assertThat(at).isBetween(offset + 1, offset + length);
  }

  private void assertSame(int offset, byte[] found) {
    int differs = Arrays.mismatch(found, 0, found.length, content, offset, offset + found.length);
    if (differs >= 0) {
      throw new AssertionError("wrong data at " + (offset + differs));
    }
  }

  private void mayBecome(int offset, byte[] data) {
    for (int at = 0; at < data.length; at += SECTOR_BYTES) {
      unsettled
          .computeIfAbsent((offset + at) / SECTOR_BYTES, _ -> new ArrayList<>())
          .addAll(List.of(sector(content, offset + at), sector(data, at)));
    }
  }

  private static byte[] sector(byte[] bytes, int offset) {
    return Arrays.copyOfRange(bytes, offset, offset + SECTOR_BYTES);
  }

  private static boolean isZeroes(byte[] sector) {
    return Arrays.equals(sector, new byte[SECTOR_BYTES]);
  }
}
