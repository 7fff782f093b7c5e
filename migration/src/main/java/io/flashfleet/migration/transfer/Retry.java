package io.flashfleet.migration.transfer;

import io.flashfleet.Internal;
import java.io.IOException;
import java.time.Duration;
import java.util.List;
import java.util.Objects;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Paces one kind of background work while it fails, and remembers the latest failure. */
@Internal
public final class Retry {
  private static final Logger LOG = LoggerFactory.getLogger(Retry.class);
  private static final long FIRST_PAUSE_NS = Duration.ofMillis(100).toNanos();
  private static final long LONGEST_PAUSE_NS = Duration.ofSeconds(2).toNanos();

  private final Clock clock;
  private final String disk;
  private long pauseNs;
  private long failedNs;
  private volatile @Nullable String problem;

  public Retry(Clock clock, String disk) {
    this.clock = clock;
    this.disk = disk;
  }

  /** Runs the work unless it failed a moment ago. Returns whether it ran and succeeded. */
  public boolean attempt(IoTask work) {
    if (pauseNs > 0 && clock.nowNs() - failedNs < pauseNs) {
      return false;
    }
    try {
      work.run();
      pauseNs = 0;
      problem = null;
      return true;
    } catch (IOException e) {
      if (problem == null) {
        LOG.warn("disk {}: {}", disk, e.getMessage());
      }
      problem = String.valueOf(e.getMessage());
      failedNs = clock.nowNs();
      pauseNs = Math.clamp(pauseNs * 2, FIRST_PAUSE_NS, LONGEST_PAUSE_NS);
      return false;
    }
  }

  public static @Nullable String firstProblem(List<Retry> retries) {
    return retries.stream()
        .map(retry -> retry.problem)
        .filter(Objects::nonNull)
        .findFirst()
        .orElse(null);
  }
}
