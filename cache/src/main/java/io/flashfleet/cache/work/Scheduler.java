package io.flashfleet.cache.work;

import io.flashfleet.Internal;
import java.util.function.BooleanSupplier;

/**
 * Starts the work that a request leaves behind, and makes other requests wait for it. Both go
 * through here so that a simulation can do them on one thread: see {@link SteppedScheduler}.
 */
@Internal
public class Scheduler {
  public final Fanout fanout;

  public Scheduler(Fanout fanout) {
    this.fanout = fanout;
  }

  /** Starts work that the caller does not wait for. Returns false if no thread is free for it. */
  public boolean tryStart(Runnable work) {
    return fanout.tryStart(work);
  }

  /**
   * Waits on a monitor, which the caller holds, until the condition is true. An interrupt does not
   * end the wait, since I/O that is half done cannot be abandoned.
   */
  public void await(Object monitor, BooleanSupplier condition) {
    boolean isInterrupted = false;
    while (!condition.getAsBoolean()) {
      try {
        monitor.wait();
      } catch (InterruptedException e) {
        isInterrupted = true;
      }
    }
    if (isInterrupted) {
      Thread.currentThread().interrupt();
    }
  }

  /** Waits on a monitor, which the caller holds, until it is notified or the time has passed. */
  public void pause(Object monitor, long limitMs) {
    try {
      monitor.wait(limitMs);
    } catch (InterruptedException e) {
      Thread.currentThread().interrupt();
    }
  }
}
