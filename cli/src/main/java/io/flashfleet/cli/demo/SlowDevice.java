package io.flashfleet.cli.demo;

import io.flashfleet.storage.BlockDevice;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.time.Duration;
import java.util.concurrent.locks.LockSupport;

/** Stands in for shared storage, by delaying every request to a local file. */
record SlowDevice(BlockDevice file, Duration delay) implements BlockDevice {
  @Override
  public long size() {
    return file.size();
  }

  @Override
  public void read(long offset, MemorySegment target) throws IOException {
    pause();
    file.read(offset, target);
  }

  @Override
  public void write(long offset, MemorySegment source) throws IOException {
    pause();
    file.write(offset, source);
  }

  @Override
  public void flush() throws IOException {
    pause();
    file.flush();
  }

  @Override
  public void close() throws IOException {
    file.close();
  }

  private void pause() {
    long endNs = System.nanoTime() + delay.toNanos();
    while (endNs - System.nanoTime() > 0) {
      LockSupport.parkNanos(endNs - System.nanoTime());
    }
  }
}
