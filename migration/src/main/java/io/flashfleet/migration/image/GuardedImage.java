package io.flashfleet.migration.image;

import io.flashfleet.storage.Extent;
import io.flashfleet.storage.Image;
import io.flashfleet.storage.IoBatch;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.util.List;
import org.jspecify.annotations.Nullable;

/** The container of a disk's top layer, with every change passed by an {@link ImageGuard}. */
final class GuardedImage implements Image {
  private interface Change {
    void run() throws IOException;
  }

  private final Image container;
  private final ImageGuard guard;

  GuardedImage(Image container, ImageGuard guard) {
    this.container = container;
    this.guard = guard;
  }

  @Override
  public void write(long offset, MemorySegment source) throws IOException {
    change(offset, source.byteSize(), source, () -> container.write(offset, source));
  }

  @Override
  public void submit(IoBatch batch) throws IOException {
    long start = Long.MAX_VALUE;
    long end = 0;
    for (int i = 0; i < batch.count(); i++) {
      if (batch.isWrite(i)) {
        start = Math.min(start, batch.offset(i));
        end = Math.max(end, batch.offset(i) + batch.length(i));
      }
    }
    if (end == 0) {
      container.submit(batch);
    } else {
      change(start, end - start, null, () -> container.submit(batch));
    }
  }

  @Override
  public void trim(long offset, long length) throws IOException {
    change(offset, length, null, () -> container.trim(offset, length));
  }

  @Override
  public void writeZeroes(long offset, long length, boolean mayTrim) throws IOException {
    change(offset, length, null, () -> container.writeZeroes(offset, length, mayTrim));
  }

  @Override
  public void grow(long newSize) throws IOException {
    change(newSize, 0, null, () -> container.grow(newSize));
  }

  private void change(long offset, long length, @Nullable MemorySegment data, Change change)
      throws IOException {
    WriteSamples.Sample sample = guard.beginChange(offset, length, data);
    try {
      change.run();
      if (sample != null) {
        sample.markWritten();
      }
    } finally {
      guard.endChange();
    }
  }

  @Override
  public void flush() throws IOException {
    try {
      container.flush();
    } catch (IOException e) {
      guard.noteLostWrites();
      throw e;
    }
    guard.afterFlush();
  }

  @Override
  public void read(long offset, MemorySegment target) throws IOException {
    container.read(offset, target);
  }

  @Override
  public List<Extent> blockStatus(long offset, long length) throws IOException {
    return container.blockStatus(offset, length);
  }

  @Override
  public long size() {
    return container.size();
  }

  @Override
  public boolean isReadOnly() {
    return container.isReadOnly();
  }

  @Override
  public String location() {
    return container.location();
  }

  @Override
  public long stamp() throws IOException {
    return container.stamp();
  }

  @Override
  public boolean isUnwrittenSince(long stamp) throws IOException {
    return container.isUnwrittenSince(stamp);
  }

  @Override
  public void close() throws IOException {
    guard.close();
  }
}
