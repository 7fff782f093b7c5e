package io.flashfleet.coordinator.view;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import io.flashfleet.v1.GetHistoryResponse;
import io.flashfleet.v1.VmReport;
import java.time.Instant;
import java.util.Arrays;

/** The latest samples of one host or VM, at 24 bytes each: a fleet has tens of thousands of VMs. */
final class SampleHistory {
  private static final int FIELDS = 5;

  private final int limit;

  @GuardedBy("this")
  private int[] seconds = new int[0];

  @GuardedBy("this")
  private float[] figures = new float[0];

  @GuardedBy("this")
  private long added;

  @GuardedBy("this")
  private long hitBytes = -1;

  @GuardedBy("this")
  private long missBytes = -1;

  SampleHistory(int limit) {
    this.limit = limit;
  }

  synchronized void add(Instant time, VmReport totals) {
    int at = (int) (added++ % limit);
    if (at == seconds.length) {
      seconds = Arrays.copyOf(seconds, Math.min(limit, 2 * at + 2));
      figures = Arrays.copyOf(figures, seconds.length * FIELDS);
    }
    long hits = totals.getReadHitBytes() - hitBytes;
    long misses = totals.getReadMissBytes() - missBytes;
    // Counters start again when an agent restarts or a VM moves.
    boolean comparable = hitBytes >= 0 && hits >= 0 && misses >= 0;
    hitBytes = totals.getReadHitBytes();
    missBytes = totals.getReadMissBytes();
    seconds[at] = (int) time.getEpochSecond();
    figures[at * FIELDS] = totals.getDemandBytes();
    figures[at * FIELDS + 1] = totals.getCachedBytes();
    figures[at * FIELDS + 2] = totals.getDirtyBytes();
    figures[at * FIELDS + 3] = comparable ? (float) hits / (hits + misses) : Float.NaN;
    figures[at * FIELDS + 4] = totals.getShareBytes();
  }

  synchronized boolean endsBefore(Instant time) {
    return added == 0 || timeOf((int) ((added - 1) % limit)).isBefore(time);
  }

  synchronized GetHistoryResponse samples() {
    GetHistoryResponse.Builder response = GetHistoryResponse.newBuilder();
    for (long i = Math.max(0, added - limit); i < added; i++) {
      int at = (int) (i % limit);
      GetHistoryResponse.Sample.Builder sample =
          response
              .addSamplesBuilder()
              .setTimeMs(timeOf(at).toEpochMilli())
              .setDemandBytes((long) figures[at * FIELDS])
              .setCachedBytes((long) figures[at * FIELDS + 1])
              .setDirtyBytes((long) figures[at * FIELDS + 2])
              .setShareBytes((long) figures[at * FIELDS + 4]);
      if (!Float.isNaN(figures[at * FIELDS + 3])) {
        sample.setHitRatio(figures[at * FIELDS + 3]);
      }
    }
    return response.build();
  }

  @GuardedBy("this")
  private Instant timeOf(int at) {
    return Instant.ofEpochSecond(Integer.toUnsignedLong(seconds[at]));
  }
}
