package io.flashfleet.cache.replay;

import static io.flashfleet.storage.BlockDevice.SECTOR_BYTES;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import io.flashfleet.cache.trace.Trace;
import io.flashfleet.storage.BlockDevice;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.util.List;
import java.util.SplittableRandom;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.Semaphore;
import java.util.concurrent.atomic.AtomicReference;
import java.util.concurrent.locks.LockSupport;
import org.jspecify.annotations.Nullable;

/** Sends a trace's requests to real devices, one for each of its disks, and times them. */
public final class LiveReplay {
  /**
   * How to send them.
   *
   * @param speed how many times faster than recorded; 0 is as fast as the devices go
   * @param writes whether writes are sent, with random data, or left out
   * @param wraps whether requests past the end of a device wrap round, or stop the replay
   * @param limit the most requests to take from the trace
   */
  public record Options(double speed, int queueDepth, boolean writes, boolean wraps, long limit) {
    private static final int MAX_QUEUE_DEPTH = 256;

    public Options {
      if (!(speed >= 0) || Double.isInfinite(speed)) {
        throw new IllegalArgumentException("the speed must be 0 or more, not " + speed);
      }
      if (limit < 1) {
        throw new IllegalArgumentException("the limit must be at least one request");
      }
      if (queueDepth < 1 || queueDepth > MAX_QUEUE_DEPTH) {
        throw new IllegalArgumentException(
            "the queue depth must be from 1 to " + MAX_QUEUE_DEPTH + ", not " + queueDepth);
      }
    }
  }

  /** Some of the requests. Percentiles are rounded up, by less than 4%. */
  public record Timings(long requests, long bytes, long p50Us, long p95Us, long p99Us) {}

  public record Result(
      double seconds,
      double iops,
      Timings all,
      Timings reads,
      Timings writes,
      long skippedWrites) {}

  private static final int CHUNK_BYTES = 1 << 20;

  private final List<? extends BlockDevice> devices;
  private final Options options;
  private final Latencies all = new Latencies();
  private final Latencies reads = new Latencies();
  private final Latencies writes = new Latencies();
  private final AtomicReference<@Nullable Exception> failure = new AtomicReference<>();
  private final MemorySegment noise;

  /** All reads land here, since nobody looks at their data. */
  private final MemorySegment sink = MemorySegment.ofArray(new byte[CHUNK_BYTES]);

  private long skippedWrites;

  private LiveReplay(List<? extends BlockDevice> devices, Options options) {
    this.devices = devices;
    this.options = options;
    byte[] bytes = new byte[CHUNK_BYTES];
    new SplittableRandom(1).nextBytes(bytes);
    noise = MemorySegment.ofArray(bytes);
  }

  public static Result run(Trace trace, List<? extends BlockDevice> devices, Options options)
      throws IOException {
    return new LiveReplay(devices, options).send(trace);
  }

  private Result send(Trace trace) throws IOException {
    Semaphore places = new Semaphore(options.queueDepth());
    long startNs = System.nanoTime();
    try (ExecutorService workers = Executors.newFixedThreadPool(options.queueDepth())) {
      for (long taken = 0;
          taken < options.limit() && failure.get() == null && trace.next();
          taken++) {
        if (trace.isWrite() && !options.writes()) {
          skippedWrites++;
          continue;
        }
        Runnable request = prepare(trace);
        waitUntil(startNs, options.speed() == 0 ? 0 : (double) trace.timeNs() / options.speed());
        places.acquireUninterruptibly();
        workers.execute(
            () -> {
              request.run();
              places.release();
            });
      }
    }
    Exception failed = failure.get();
    if (failed != null) {
      throw new IOException("the replay stopped: " + failed.getMessage(), failed);
    }
    if (options.writes()) {
      for (BlockDevice device : devices) {
        device.flush();
      }
    }
    double seconds = (double) (System.nanoTime() - startNs) / 1e9;
    return new Result(
        seconds,
        (double) all.timings().requests() / seconds,
        all.timings(),
        reads.timings(),
        writes.timings(),
        skippedWrites);
  }

  private static void waitUntil(long startNs, double afterNs) {
    while ((double) (System.nanoTime() - startNs) < afterNs) {
      LockSupport.parkNanos((long) afterNs - (System.nanoTime() - startNs));
    }
  }

  private Runnable prepare(Trace trace) throws IOException {
    String name = trace.diskNames().get(trace.disk());
    if (trace.disk() >= devices.size()) {
      throw new IOException(
          "the trace's disk " + name + " has no export; give --nbd once for each of its disks");
    }
    BlockDevice device = devices.get(trace.disk());
    long start = trace.offset() & -SECTOR_BYTES;
    long end = (trace.offset() + trace.length() + SECTOR_BYTES - 1) & -SECTOR_BYTES;
    if (device.size() == 0 || (end > device.size() && !options.wraps())) {
      throw new IOException(
          "%s reaches byte %d, but its export has %d; use a larger one, or give --wrap"
              .formatted(name, end, device.size()));
    }
    boolean isWrite = trace.isWrite();
    return () -> transfer(device, isWrite, start, end);
  }

  private void transfer(BlockDevice device, boolean isWrite, long start, long end) {
    long beganNs = System.nanoTime();
    try {
      for (long at = start; at < end; ) {
        long offset = at % device.size();
        long length = Math.min(Math.min(end - at, CHUNK_BYTES), device.size() - offset);
        if (isWrite) {
          device.write(offset, noise.asSlice(0, length));
        } else {
          device.read(offset, sink.asSlice(0, length));
        }
        at += length;
      }
      long tookNs = System.nanoTime() - beganNs;
      (isWrite ? writes : reads).add(end - start, tookNs);
      all.add(end - start, tookNs);
    } catch (IOException | RuntimeException e) {
      failure.compareAndSet(null, e);
    }
  }

  /** A histogram with 20 steps to each doubling. */
  private static final class Latencies {
    private static final double STEP = Math.log(2) / 20;

    @GuardedBy("this")
    private final long[] counts = new long[64 * 20];

    @GuardedBy("this")
    private long requests;

    @GuardedBy("this")
    private long bytes;

    synchronized void add(long length, long nanoseconds) {
      counts[(int) Math.ceil(Math.log((double) Math.max(nanoseconds, 1)) / STEP)]++;
      requests++;
      bytes += length;
    }

    synchronized Timings timings() {
      return new Timings(requests, bytes, percentileUs(50), percentileUs(95), percentileUs(99));
    }

    @GuardedBy("this")
    private long percentileUs(int percent) {
      int step = 0;
      for (long seen = counts[0]; seen * 100 < requests * percent; seen += counts[step]) {
        step++;
      }
      return Math.round(Math.exp(step * STEP) / 1000);
    }
  }
}
