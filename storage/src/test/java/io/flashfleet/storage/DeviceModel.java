package io.flashfleet.storage;

import static io.flashfleet.storage.BlockDevice.SECTOR_BYTES;
import static java.lang.foreign.ValueLayout.JAVA_BYTE;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.Random;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;
import java.util.concurrent.atomic.AtomicBoolean;
import org.assertj.core.api.AbstractThrowableAssert;
import org.assertj.core.api.ThrowableAssert.ThrowingCallable;

/** Runs seeded random calls on a device that starts as zeroes, and checks them against an array. */
public final class DeviceModel {
  private final BlockDevice device;
  private final Random random;
  private final byte[] expected;
  private final MemorySegment offHeap;

  public DeviceModel(BlockDevice device, long seed) {
    this.device = device;
    random = new Random(seed);
    expected = new byte[Math.toIntExact(device.size())];
    offHeap = Buffers.aligned(expected.length + Buffers.ALIGNMENT);
  }

  public static AbstractThrowableAssert<?, ?> assertFails(
      StorageException.Kind kind, ThrowingCallable call) {
    return assertThatThrownBy(call)
        .isInstanceOfSatisfying(StorageException.class, e -> assertThat(e.kind()).isEqualTo(kind));
  }

  public static MemorySegment filled(int bytes, int value) {
    return MemorySegment.ofArray(new byte[bytes]).fill((byte) value);
  }

  public static byte[] read(BlockDevice device, long offset, int bytes) throws IOException {
    MemorySegment target = filled(bytes, 0x5a);
    device.read(offset, target);
    return target.toArray(JAVA_BYTE);
  }

  /**
   * Has eight threads each write its own sector of the same 4 KiB, and checks that none is lost.
   */
  public static void raceOnOneBlock(BlockDevice device, int rounds) throws Exception {
    try (ExecutorService threads = Executors.newFixedThreadPool(8)) {
      List<Future<?>> writers = new ArrayList<>();
      for (int sector = 0; sector < 8; sector++) {
        long offset = (long) sector * SECTOR_BYTES;
        writers.add(
            threads.submit(
                () -> {
                  for (int round = 1; round <= rounds; round++) {
                    device.write(offset, filled(SECTOR_BYTES, round));
                    assertThat(read(device, offset, SECTOR_BYTES)).containsOnly(round);
                  }
                  return null;
                }));
      }
      for (Future<?> writer : writers) {
        writer.get();
      }
    }
    assertThat(read(device, 0, 8 * SECTOR_BYTES)).containsOnly(rounds);
  }

  /**
   * Writes a whole 4 KiB while another thread keeps writing its first sector, which must not undo
   * it.
   */
  public static void raceWholeAgainstPart(BlockDevice device, int rounds) throws Exception {
    AtomicBoolean isOver = new AtomicBoolean();
    try (ExecutorService thread = Executors.newSingleThreadExecutor()) {
      Future<?> patcher =
          thread.submit(
              () -> {
                while (!isOver.get()) {
                  device.write(0, filled(SECTOR_BYTES, 0));
                }
                return null;
              });
      try {
        for (int round = 1; round <= rounds; round++) {
          device.write(0, filled(8 * SECTOR_BYTES, round));
          assertThat(read(device, SECTOR_BYTES, SECTOR_BYTES)).containsOnly(round);
        }
      } finally {
        isOver.set(true);
      }
      patcher.get();
    }
  }

  /** Returns what the device should hold afterwards. */
  public byte[] run(int steps) throws IOException {
    int sectors = expected.length / SECTOR_BYTES;
    for (int step = 0; step < steps; step++) {
      int count = 1 + random.nextInt(random.nextInt(8) == 0 ? sectors : Math.min(sectors, 24));
      int first = random.nextInt(8) == 0 ? sectors - count : random.nextInt(sectors - count + 1);
      step(first * SECTOR_BYTES, count * SECTOR_BYTES);
    }
    device.flush();
    verify(0, MemorySegment.ofArray(read(device, 0, expected.length)));
    return expected;
  }

  private void step(int offset, int length) throws IOException {
    switch (random.nextInt(9)) {
      case 0, 1, 2 -> device.write(offset, randomize(offset, buffer(length)));
      case 3, 4 -> {
        MemorySegment target = buffer(length);
        device.read(offset, target);
        verify(offset, target);
      }
      case 5 -> {
        device.writeZeroes(offset, length, random.nextBoolean());
        Arrays.fill(expected, offset, offset + length, (byte) 0);
      }
      case 6 -> trim(offset, length);
      case 7 -> checkStatus(offset, length);
      default -> batch();
    }
  }

  private void trim(int offset, int length) throws IOException {
    device.trim(offset, length);
    byte[] after = read(device, offset, length);
    for (int at = 0; at < length; at += SECTOR_BYTES) {
      if (Arrays.equals(after, at, at + SECTOR_BYTES, new byte[SECTOR_BYTES], 0, SECTOR_BYTES)) {
        Arrays.fill(expected, offset + at, offset + at + SECTOR_BYTES, (byte) 0);
      }
    }
    verify(offset, MemorySegment.ofArray(after));
  }

  private void checkStatus(int offset, int length) throws IOException {
    long at = offset;
    for (Extent extent : device.blockStatus(offset, length)) {
      assertThat(extent.length()).isPositive().matches(bytes -> bytes % SECTOR_BYTES == 0);
      if (extent.isZero()) {
        verify(at, filled((int) extent.length(), 0));
      }
      at += extent.length();
    }
    assertThat(at).isBetween(offset + 1L, (long) offset + length);
  }

  private void batch() throws IOException {
    IoBatch batch = new IoBatch(offHeap, 2 + random.nextInt(200));
    int unit = random.nextBoolean() ? SECTOR_BYTES : Buffers.ALIGNMENT;
    for (int at = 0; at + unit <= expected.length && !batch.isFull(); ) {
      int i = batch.add(random.nextBoolean(), at, at, unit);
      if (batch.isWrite(i)) {
        randomize(at, batch.slice(i));
      }
      at += unit * (1 + random.nextInt(2));
    }
    device.submit(batch);
    for (int i = 0; i < batch.count(); i++) {
      verify(batch.offset(i), batch.slice(i));
    }
  }

  private MemorySegment buffer(int length) {
    return switch (random.nextInt(3)) {
      case 0 -> filled(length, 0x5a);
      case 1 -> offHeap.asSlice(3, length);
      default -> offHeap.asSlice(0, length);
    };
  }

  private MemorySegment randomize(int offset, MemorySegment source) {
    byte[] bytes = new byte[(int) source.byteSize()];
    random.nextBytes(bytes);
    System.arraycopy(bytes, 0, expected, offset, bytes.length);
    return source.copyFrom(MemorySegment.ofArray(bytes));
  }

  private void verify(long offset, MemorySegment actual) {
    MemorySegment wanted = MemorySegment.ofArray(expected).asSlice(offset, actual.byteSize());
    assertThat(actual.mismatch(wanted)).as("first wrong byte after %d", offset).isEqualTo(-1);
  }
}
