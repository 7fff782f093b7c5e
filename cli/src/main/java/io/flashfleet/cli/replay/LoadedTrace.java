package io.flashfleet.cli.replay;

import io.flashfleet.cache.trace.Trace;
import java.io.IOException;
import java.time.Duration;
import java.util.Arrays;
import java.util.stream.IntStream;

/** A trace in memory, so that many VMs can play different parts of it at once. */
final class LoadedTrace {
  private static final int MAX_REQUESTS = 20_000_000;
  private static final int MAX_DISKS = 64;
  private static final int FIELDS = 3;

  /** Three longs for each request: time, offset, and length, disk and direction packed together. */
  private long[] requests = new long[FIELDS * 1024];

  private int count;

  /** Reads a trace to its end. */
  LoadedTrace(Trace trace) throws IOException {
    while (trace.next()) {
      if (count == MAX_REQUESTS || trace.disk() >= MAX_DISKS) {
        throw new IOException(
            "a fleet replay takes up to %d requests on %d volumes; give it a part of the trace"
                .formatted(MAX_REQUESTS, MAX_DISKS));
      }
      add(trace);
    }
  }

  private void add(Trace trace) {
    if (count * FIELDS == requests.length) {
      requests = Arrays.copyOf(requests, FIELDS * Math.min(2 * count, MAX_REQUESTS));
    }
    int at = FIELDS * count++;
    requests[at] = trace.timeNs();
    requests[at + 1] = trace.offset();
    requests[at + 2] = (trace.length() * MAX_DISKS + trace.disk()) * 2 + (trace.isWrite() ? 1 : 0);
  }

  Duration length() {
    return Duration.ofNanos(count == 0 ? 0 : timeNs(count - 1) + 1);
  }

  /** Returns the time of a request, or {@code Long.MAX_VALUE} if the trace has ended by then. */
  long timeNs(int request) {
    return request < count ? requests[FIELDS * request] : Long.MAX_VALUE;
  }

  int firstAtOrAfter(long timeNs) {
    return (int) IntStream.range(0, count).takeWhile(request -> timeNs(request) < timeNs).count();
  }

  long offset(int request) {
    return requests[FIELDS * request + 1];
  }

  long bytes(int request) {
    return requests[FIELDS * request + 2] / 2 / MAX_DISKS;
  }

  int disk(int request) {
    return (int) (requests[FIELDS * request + 2] / 2 % MAX_DISKS);
  }

  boolean isWrite(int request) {
    return requests[FIELDS * request + 2] % 2 == 1;
  }
}
