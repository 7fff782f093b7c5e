package io.flashfleet.storage.qcow2;

import io.flashfleet.storage.Image;
import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.sim.SimulatedDevice;
import io.flashfleet.storage.sim.SimulatedMedium;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.lang.foreign.ValueLayout;
import java.util.Arrays;
import java.util.List;
import java.util.concurrent.atomic.AtomicLong;

/** A simulated device that a write past its end lengthens, as it would a file, up to a quota. */
final class SimulatedFile implements Image {
  private static final int GROWTH_BYTES = 256 << 10;

  private final SimulatedDevice device;
  private final long quota;
  final AtomicLong writtenBytes = new AtomicLong();

  /** Set to a list to be told of every write and flush. */
  List<Event> history;

  /** A write, or with null data a flush. */
  record Event(int offset, byte[] data) {}

  private volatile SimulatedMedium losesWrites;

  SimulatedFile(SimulatedDevice device, long quota) {
    this.device = device;
    this.quota = quota;
  }

  /** Acts as a server that lost power and came back: one flush fails, and later ones succeed. */
  void loseWritesAtNextFlush(SimulatedMedium medium) {
    losesWrites = medium;
  }

  static byte[] wholeSectors(byte[] content) {
    return Arrays.copyOf(content, (int) Geometry.alignUp(content.length, SECTOR_BYTES));
  }

  @Override
  public String location() {
    return "simulated.qcow2";
  }

  @Override
  public long stamp() throws IOException {
    return device.stamp();
  }

  @Override
  public long size() {
    return device.size();
  }

  @Override
  public void read(long offset, MemorySegment target) throws IOException {

    device.read(offset, target);
  }

  @Override
  public synchronized void write(long offset, MemorySegment source) throws IOException {
    long end = offset + source.byteSize();
    if (end > quota) {
      throw new StorageException(StorageException.Kind.NO_SPACE, "the quota is used up");
    }
    if (end > size()) {
      device.grow(Geometry.alignUp(end, GROWTH_BYTES));
    }
    writtenBytes.addAndGet(source.byteSize());
    device.write(offset, source);
    if (history != null) {
      history.add(new Event((int) offset, source.toArray(ValueLayout.JAVA_BYTE)));
    }
  }

  @Override
  public void trim(long offset, long length) throws IOException {
    write(offset, MemorySegment.ofArray(new byte[(int) length]));
  }

  @Override
  public void flush() throws IOException {
    SimulatedMedium failing = losesWrites;
    if (failing != null) {
      losesWrites = null;
      failing.cutPower();
      throw new StorageException(StorageException.Kind.IO, "simulated loss of unsynced writes");
    }
    device.flush();
    if (history != null) {
      history.add(new Event(0, null));
    }
  }

  @Override
  public void close() {
    device.close();
  }
}
