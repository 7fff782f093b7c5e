package io.flashfleet.cache;

import io.flashfleet.storage.Image;
import io.flashfleet.storage.IoBatch;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.concurrent.atomic.AtomicInteger;

/** Lets a test stall or fail the calls to a device. */
final class Tap implements Image {
  interface Hook {
    void run() throws IOException;
  }

  /** Stops the first caller until the test lets it go. */
  static final class Stall implements Hook {
    private final AtomicBoolean isTaken = new AtomicBoolean();
    private final CompletableFuture<Void> reached = new CompletableFuture<>();
    private final CompletableFuture<Void> released = new CompletableFuture<>();

    @Override
    public void run() {
      if (!isTaken.getAndSet(true)) {
        reached.complete(null);
        released.orTimeout(30, TimeUnit.SECONDS).join();
      }
    }

    void awaitReached() {
      reached.orTimeout(30, TimeUnit.SECONDS).join();
    }

    void release() {
      released.complete(null);
    }
  }

  static final Hook NOTHING = () -> {};

  final AtomicInteger reads = new AtomicInteger();
  final AtomicInteger writes = new AtomicInteger();
  final AtomicInteger flushes = new AtomicInteger();
  volatile boolean hasStamp = true;
  volatile boolean ignoresTrims;
  volatile Hook afterRead = NOTHING;
  volatile Hook beforeWrite = NOTHING;
  volatile Hook afterWrite = NOTHING;
  volatile Hook beforeFlush = NOTHING;

  /** The cache reads and writes slots, and nothing else, by submitting batches. */
  volatile Hook beforeSubmit = NOTHING;

  private final Image device;

  Tap(Image device) {
    this.device = device;
  }

  void failAll(IOException failure) {
    setAll(
        () -> {
          throw failure;
        });
  }

  /** Fails one flush, as storage does when it has lost a write. */
  void failNextFlush() {
    beforeFlush =
        () -> {
          beforeFlush = NOTHING;
          throw new IOException("lost pages");
        };
  }

  void setAll(Hook hook) {
    afterRead = hook;
    beforeWrite = hook;
    beforeFlush = hook;
  }

  @Override
  public String location() {
    return device.location();
  }

  @Override
  public long stamp() throws IOException {
    return hasStamp ? device.stamp() : NO_STAMP;
  }

  @Override
  public long size() {
    return device.size();
  }

  @Override
  public void read(long offset, MemorySegment target) throws IOException {
    reads.incrementAndGet();
    device.read(offset, target);
    afterRead.run();
  }

  @Override
  public void write(long offset, MemorySegment source) throws IOException {
    beforeWrite.run();
    writes.incrementAndGet();
    device.write(offset, source);
    afterWrite.run();
  }

  @Override
  public void submit(IoBatch batch) throws IOException {
    beforeSubmit.run();
    Image.super.submit(batch);
  }

  @Override
  public void grow(long newSize) throws IOException {
    device.grow(newSize);
    flush();
  }

  @Override
  public void trim(long offset, long length) throws IOException {
    if (!ignoresTrims) {
      device.trim(offset, length);
    }
  }

  @Override
  public void flush() throws IOException {
    beforeFlush.run();
    flushes.incrementAndGet();
    device.flush();
  }

  @Override
  public void close() throws IOException {
    device.close();
  }
}
