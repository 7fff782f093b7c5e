package io.flashfleet.cache.demand;

import static java.util.concurrent.TimeUnit.NANOSECONDS;
import static java.util.concurrent.TimeUnit.SECONDS;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import java.io.IOException;
import java.time.Duration;
import java.util.ArrayDeque;
import java.util.Deque;
import java.util.List;

/**
 * One disk's demand for flash: its reuse working set over windows of real time, as in CloudCache
 * (Arteaga et al., FAST 2016), and the prediction for the window under way. Thread-safe.
 *
 * <p>A touch reads no clock and, outside the samples, takes no lock. Time passes in {@link
 * #advanceTo}.
 */
public final class DemandMeter {
  /**
   * The meter's state, in blocks. Before the first window ends, the sizes are those so far.
   *
   * @param needed the prediction, or what the window under way has already reused if that is more
   * @param workingSet of the last whole window, like {@code reuseWorkingSet}
   * @param windows how many have ended
   */
  public record Reading(
      long predicted,
      long needed,
      long workingSet,
      long reuseWorkingSet,
      Duration window,
      long windows) {}

  private final DemandOptions options;
  private final boolean findsWindow;
  private final long originNs;
  private final WorkingSet current;
  private final WindowKnee knee = new WindowKnee();

  @GuardedBy("this")
  private final Deque<Long> observed = new ArrayDeque<>();

  @GuardedBy("this")
  private Forecast forecast;

  @GuardedBy("this")
  private long windowNs;

  @GuardedBy("this")
  private long windowStartNs;

  @GuardedBy("this")
  private long windows;

  @GuardedBy("this")
  private long lastWorkingSet;

  @GuardedBy("this")
  private long lastPredicted;

  @GuardedBy("this")
  private long inherited;

  public DemandMeter(DemandOptions options, long nowNs) {
    this.options = options;
    this.findsWindow = options.window().isZero();
    this.originNs = nowNs;
    this.current = new WorkingSet(options.reuses());
    this.forecast = newForecast(options);
    this.windowNs =
        findsWindow ? SECONDS.toNanos(WindowKnee.SHORTEST_SECONDS) : options.window().toNanos();
    this.windowStartNs = nowNs;
  }

  private static Forecast newForecast(DemandOptions options) {
    Forecast plain = Forecast.of(options.predictor());
    return options.filterOutliers() ? new Forecast.OutlierFilter(plain) : plain;
  }

  /** Notes a touch of the blocks from {@code first} up to but not including {@code end}. */
  public void touch(long first, long end) {
    current.touch(first, end);
    if (findsWindow) {
      knee.touch(first, end);
    }
  }

  /** Ends the windows that are over. */
  public synchronized void advanceTo(long nowNs) {
    knee.advanceTo(NANOSECONDS.toSeconds(nowNs - originNs));
    for (int ended = 0; nowNs - windowStartNs >= windowNs; ended++) {
      if (ended == StoredHistory.MAX_OBSERVED) {
        // After this many empty windows, more of them change no prediction.
        long idle = (nowNs - windowStartNs) / windowNs;
        windows += idle;
        windowStartNs += idle * windowNs;
      } else {
        endWindow();
      }
    }
  }

  @GuardedBy("this")
  private void endWindow() {
    lastWorkingSet = current.blocks();
    lastPredicted = Math.round(forecast.next());
    observe(reusedSoFar());
    current.clear();
    inherited = 0;
    windows++;
    windowStartNs += windowNs;
    if (findsWindow) {
      windowNs = SECONDS.toNanos(knee.windowSeconds(NANOSECONDS.toSeconds(windowNs)));
    }
  }

  @GuardedBy("this")
  private void observe(long blocks) {
    if (observed.size() == StoredHistory.MAX_OBSERVED) {
      observed.removeFirst();
    }
    observed.addLast(blocks);
    forecast.observe((double) blocks);
  }

  @GuardedBy("this")
  private long reusedSoFar() {
    return Math.max(current.reusedBlocks(), inherited);
  }

  public synchronized Reading read() {
    long soFar = reusedSoFar();
    Duration window = Duration.ofNanos(windowNs);
    if (observed.isEmpty()) {
      return new Reading(soFar, soFar, Math.max(current.blocks(), soFar), soFar, window, windows);
    }
    long predicted = Math.round(forecast.next());
    return new Reading(
        predicted, Math.max(predicted, soFar), lastWorkingSet, observed.getLast(), window, windows);
  }

  /** What had been predicted for the last whole window. */
  public synchronized long lastPredicted() {
    return lastPredicted;
  }

  /** Returns about 1 KiB at most, for {@link #restore} here or on another host. */
  public synchronized byte[] history() {
    return new StoredHistory(
            windowNs, windows, lastWorkingSet, reusedSoFar(), List.copyOf(observed))
        .encode();
  }

  /** Replaces what this meter has observed. An empty history changes nothing. */
  public synchronized void restore(byte[] encoded) throws IOException {
    if (encoded.length == 0) {
      return;
    }
    StoredHistory history = StoredHistory.decode(encoded);
    observed.clear();
    forecast = newForecast(options);
    for (long blocks : history.observed()) {
      observe(blocks);
    }
    windows = history.windows();
    lastWorkingSet = history.workingSet();
    inherited = history.unfinished();
    if (findsWindow) {
      windowNs =
          Math.clamp(
              history.windowNs(),
              SECONDS.toNanos(WindowKnee.SHORTEST_SECONDS),
              DemandOptions.LONGEST_WINDOW.toNanos());
    }
  }
}
