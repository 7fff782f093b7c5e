package io.flashfleet.migration.image;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import io.flashfleet.storage.BlockDevice;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.lang.foreign.ValueLayout;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import org.jspecify.annotations.Nullable;

/**
 * Copies of a few of the agent's writes to an image, to be read back. While the agent keeps
 * writing, the image's version cannot show anybody else's writes. A restore that runs meanwhile
 * replaces the whole image, and so shows here.
 */
final class WriteSamples {
  private static final int MAX_SAMPLES = 4;
  private static final int MAX_BYTES = 4096;

  /** One write, which can be read back once it has succeeded. */
  static final class Sample {
    private final long offset;
    private final byte[] data;
    private volatile boolean isWritten;

    private Sample(long offset, byte[] data) {
      this.offset = offset;
      this.data = data;
    }

    void markWritten() {
      isWritten = true;
    }
  }

  @GuardedBy("this")
  private final List<Sample> samples = new ArrayList<>();

  /** Forgets the samples in a range that the agent is about to change. */
  synchronized void forget(long offset, long length) {
    samples.removeIf(s -> s.offset - offset < length && offset < s.offset + s.data.length);
  }

  synchronized void clear() {
    samples.clear();
  }

  /** Copies the start of a write, if there is room. No other change may be in flight. */
  synchronized @Nullable Sample take(long offset, MemorySegment source) {
    if (samples.size() == MAX_SAMPLES) {
      return null;
    }
    MemorySegment start = source.asSlice(0, Math.min(source.byteSize(), MAX_BYTES));
    samples.add(new Sample(offset, start.toArray(ValueLayout.JAVA_BYTE)));
    return samples.getLast();
  }

  /** Whether the image lacks a sample that the agent has not itself overwritten. */
  boolean isAnyMissing(BlockDevice image) throws IOException {
    List<Sample> checked = written();
    for (Sample sample : checked) {
      byte[] found = new byte[sample.data.length];
      image.read(sample.offset, MemorySegment.ofArray(found));
      if (!Arrays.equals(found, sample.data) && written().contains(sample)) {
        return true;
      }
    }
    makeRoom(checked);
    return false;
  }

  /** Lets a newer write in, since a backup that was taken meanwhile has all the older ones. */
  private synchronized void makeRoom(List<Sample> checked) {
    if (checked.size() == MAX_SAMPLES) {
      samples.removeAll(checked.subList(0, MAX_SAMPLES / 2));
    }
  }

  private synchronized List<Sample> written() {
    return samples.stream().filter(sample -> sample.isWritten).toList();
  }
}
