package io.flashfleet.storage.nbd;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import java.time.Duration;

/** Spaces out warnings, so that a client which fails in a loop cannot fill the log. */
final class LogThrottle {
  private static final long GAP_NS = Duration.ofSeconds(5).toNanos();

  @GuardedBy("this")
  private long lastNs = System.nanoTime() - GAP_NS;

  synchronized boolean isDue() {
    long nowNs = System.nanoTime();
    if (nowNs - lastNs < GAP_NS) {
      return false;
    }
    lastNs = nowNs;
    return true;
  }
}
