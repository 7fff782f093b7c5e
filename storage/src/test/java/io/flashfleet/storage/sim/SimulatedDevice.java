package io.flashfleet.storage.sim;

import io.flashfleet.storage.Image;
import java.io.IOException;
import java.lang.foreign.MemorySegment;

/** One process's handle on a {@link SimulatedMedium}. It serves as flash or as a raw image. */
public final class SimulatedDevice implements Image {
  private final SimulatedMedium medium;
  private final Faults process;
  private volatile boolean closed;

  SimulatedDevice(SimulatedMedium medium, Faults process) {
    this.medium = medium;
    this.process = process;
  }

  @Override
  public String location() {
    return medium.location;
  }

  @Override
  public long stamp() throws IOException {
    call();
    return medium.changes();
  }

  @Override
  public long size() {
    return medium.size();
  }

  @Override
  public void grow(long newSize) throws IOException {
    call();
    medium.grow(newSize);
  }

  @Override
  public void read(long offset, MemorySegment target) throws IOException {
    check(offset, target.byteSize());
    call();
    medium.read(offset, target);
  }

  @Override
  public void write(long offset, MemorySegment source) throws IOException {
    check(offset, source.byteSize());
    if (interrupted()) {
      medium.writePart(offset, source);
      throw new IOException("simulated write failure");
    }
    medium.write(offset, source);
  }

  @Override
  public void trim(long offset, long length) throws IOException {
    writeZeroes(offset, length, true);
  }

  @Override
  public void flush() throws IOException {
    call();
    medium.sync();
  }

  @Override
  public void close() {
    closed = true;
  }

  private boolean interrupted() throws IOException {
    if (closed) {
      throw new IOException("the simulated device is closed");
    }
    return process.interrupts();
  }

  private void call() throws IOException {
    if (interrupted()) {
      throw new IOException("simulated I/O failure");
    }
  }

  private void check(long offset, long length) {
    if (offset < 0 || offset + length > size() || (offset | length) % SECTOR_BYTES != 0) {
      throw new AssertionError("bad range: " + length + " bytes at " + offset);
    }
  }
}
