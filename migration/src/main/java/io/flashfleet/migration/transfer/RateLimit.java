package io.flashfleet.migration.transfer;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import io.flashfleet.storage.StorageException;
import java.time.Duration;

/**
 * A limit in bytes a second that on-demand and background traffic share, on-demand first.
 *
 * <p>Traffic is charged after it has passed, to two token buckets that fill at the same rate. All
 * traffic is charged to the shared bucket, which background traffic waits for. On-demand traffic is
 * also charged to its own bucket, and waits only for that. So it never queues behind a background
 * batch, but slows the background down. Balances are in bytes, so a new rate applies at once.
 */
public final class RateLimit {
  private static final long MIN_RATE = 64 * 1024;
  // A burst makes up for a slow sync, which would otherwise pull the average below the limit.
  private static final double BURST_SECONDS = 0.25;
  private static final long LONGEST_SLEEP_NS = Duration.ofMillis(50).toNanos();

  private final Clock clock;

  @GuardedBy("this")
  private long rate;

  @GuardedBy("this")
  private double sharedBytes;

  @GuardedBy("this")
  private double onDemandBytes;

  @GuardedBy("this")
  private long filledNs;

  public RateLimit(Clock clock, long rate) {
    this.clock = clock;
    this.rate = rate;
    filledNs = clock.nowNs();
  }

  /** Refuses a rate so low that one guest read would time out. */
  public static long checked(long rate) throws StorageException {
    if (rate != 0 && rate < MIN_RATE) {
      throw new StorageException(
          StorageException.Kind.INVALID,
          "a rate of " + rate + " bytes a second is too low; give at least 64K, or 0 for no limit");
    }
    return rate;
  }

  public synchronized long rate() {
    return rate;
  }

  public synchronized void setRate(long rate) {
    fill();
    this.rate = rate;
  }

  public synchronized void charge(long bytes, boolean onDemand) {
    fill();
    sharedBytes -= bytes;
    if (onDemand) {
      onDemandBytes -= bytes;
    }
  }

  /** Returns true if traffic may pass now. Otherwise waits a little, and returns false. */
  public boolean awaitTurn(boolean onDemand) {
    long delayNs = delayNs(onDemand);
    if (delayNs > 0) {
      clock.sleep(Math.min(delayNs, LONGEST_SLEEP_NS));
    }
    return delayNs <= 0;
  }

  private synchronized long delayNs(boolean onDemand) {
    fill();
    return rate == 0 ? 0 : (long) Math.ceil(-(onDemand ? onDemandBytes : sharedBytes) * 1e9 / rate);
  }

  @GuardedBy("this")
  private void fill() {
    long nowNs = clock.nowNs();
    double earned = (nowNs - filledNs) / 1e9 * rate;
    filledNs = nowNs;
    sharedBytes = rate == 0 ? 0 : Math.min(sharedBytes + earned, rate * BURST_SECONDS);
    onDemandBytes = rate == 0 ? 0 : Math.min(onDemandBytes + earned, rate * BURST_SECONDS);
  }
}
