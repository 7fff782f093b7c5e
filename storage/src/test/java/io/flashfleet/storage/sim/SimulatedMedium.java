package io.flashfleet.storage.sim;

import static io.flashfleet.storage.BlockDevice.SECTOR_BYTES;

import java.lang.foreign.MemorySegment;
import java.lang.foreign.ValueLayout;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.Random;

/**
 * Storage with a volatile write cache. It outlives the processes that open it: a killed process
 * loses nothing that it wrote, while a power cut drops, reorders and tears unsynced writes.
 */
public final class SimulatedMedium {
  private record Unsynced(int offset, byte[] before, byte[] after) {}

  /** Follows from the seed and the first size, so that a simulation repeats even in its names. */
  final String location;

  private final List<Unsynced> unsynced = new ArrayList<>();
  private final Random random;
  private byte[] bytes;
  private long changes;

  public SimulatedMedium(int size, long seed) {
    this(new byte[size], seed);
  }

  public SimulatedMedium(byte[] content, long seed) {
    bytes = content.clone();
    location = "simulated:" + seed + ":" + content.length;
    random = new Random(seed);
  }

  /** Opens the medium for a process that never fails. */
  public SimulatedDevice open() {
    return open(new Faults());
  }

  public SimulatedDevice open(Faults process) {
    return new SimulatedDevice(this, process);
  }

  /** Leaves each unsynced write whole, lost, or torn at sector boundaries. */
  public synchronized void cutPower() {
    for (Unsynced write : unsynced.reversed()) {
      System.arraycopy(write.before, 0, bytes, write.offset, write.before.length);
    }
    double survival = random.nextDouble() * 1.2;
    for (Unsynced write : unsynced) {
      boolean torn = random.nextInt(4) == 0;
      boolean kept = random.nextDouble() < survival;
      for (int at = 0; at < write.after.length; at += SECTOR_BYTES) {
        if (torn ? random.nextBoolean() : kept) {
          System.arraycopy(write.after, at, bytes, write.offset + at, SECTOR_BYTES);
        }
      }
    }
    unsynced.clear();
  }

  /** Flips a bit, as rot would. */
  public synchronized void corrupt(long offset) {
    bytes[Math.toIntExact(offset)] ^= 1;
  }

  /** Returns a copy of what a reader would see now. */
  public synchronized byte[] content() {
    return bytes.clone();
  }

  public synchronized long size() {
    return bytes.length;
  }

  synchronized void grow(long size) {
    bytes = Arrays.copyOf(bytes, Math.toIntExact(size));
    changes++;
  }

  synchronized long changes() {
    return changes;
  }

  synchronized void read(long offset, MemorySegment target) {
    target.copyFrom(MemorySegment.ofArray(bytes).asSlice(offset, target.byteSize()));
  }

  synchronized void write(long offset, MemorySegment source) {
    MemorySegment place = MemorySegment.ofArray(bytes).asSlice(offset, source.byteSize());
    byte[] before = place.toArray(ValueLayout.JAVA_BYTE);
    unsynced.add(new Unsynced((int) offset, before, source.toArray(ValueLayout.JAVA_BYTE)));
    place.copyFrom(source);
    changes++;
  }

  /** Writes none, some or all of the leading pages, as an interrupted call would. */
  synchronized void writePart(long offset, MemorySegment source) {
    long pages = random.nextLong(Math.ceilDiv(source.byteSize(), 4096) + 1);
    write(offset, source.asSlice(0, Math.min(source.byteSize(), pages * 4096)));
  }

  synchronized void sync() {
    unsynced.clear();
  }
}
