package io.flashfleet.cache.policy;

import com.google.errorprone.annotations.concurrent.GuardedBy;

/** Follows a disk's most recent sequential streams. */
final class SequentialStreams {
  private static final int STREAMS = 8;

  /** How many requests behind its stream's end a request can be and still be part of it. */
  private static final int LAG_REQUESTS = 64;

  @GuardedBy("this")
  private final long[] starts = new long[2 * STREAMS];

  @GuardedBy("this")
  private final long[] ends = new long[2 * STREAMS];

  @GuardedBy("this")
  private final long[] lastUses = new long[2 * STREAMS];

  @GuardedBy("this")
  private long uses;

  /** Returns how many bytes of its stream come before a request. Asking twice changes nothing. */
  synchronized long bytesBefore(long offset, long length, boolean isWrite) {
    int first = isWrite ? STREAMS : 0;
    int oldest = first;
    for (int i = first; i < first + STREAMS; i++) {
      if (offset >= starts[i] && offset <= ends[i] && ends[i] - offset <= LAG_REQUESTS * length) {
        ends[i] = Math.max(ends[i], offset + length);
        lastUses[i] = ++uses;
        return offset - starts[i];
      }
      if (lastUses[i] < lastUses[oldest]) {
        oldest = i;
      }
    }
    starts[oldest] = offset;
    ends[oldest] = offset + length;
    lastUses[oldest] = ++uses;
    return 0;
  }
}
