package io.flashfleet.migration.transfer;

import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.StorageException.Kind;
import java.io.IOException;
import java.time.Duration;

/** Retries a guest's request while something that it needs, such as another agent, is away. */
public final class Patience {
  private static final long LIMIT_NS = Duration.ofSeconds(60).toNanos();
  private static final long FIRST_PAUSE_NS = Duration.ofMillis(5).toNanos();
  private static final long LONGEST_PAUSE_NS = Duration.ofMillis(500).toNanos();

  /** One try at something. */
  public interface Attempt {
    /** Returns true when done, and false to be called again at once. */
    boolean run() throws IOException;
  }

  private final Clock clock;
  private volatile boolean ended;

  public Patience(Clock clock) {
    this.clock = clock;
  }

  /** Repeats an attempt until it is done, or has thrown {@code passing} for a minute. */
  public void insist(Class<? extends IOException> passing, Attempt attempt) throws IOException {
    long deadlineNs = 0;
    long pauseNs = 0;
    while (true) {
      if (ended) {
        throw new StorageException(Kind.SHUT_DOWN, "the agent is stopping");
      }
      try {
        if (attempt.run()) {
          return;
        }
      } catch (IOException e) {
        if (pauseNs == 0) {
          deadlineNs = clock.nowNs() + LIMIT_NS;
        }
        if (!passing.isInstance(e) || clock.nowNs() - deadlineNs > 0) {
          throw e;
        }
        pauseNs = Math.clamp(pauseNs * 2, FIRST_PAUSE_NS, LONGEST_PAUSE_NS);
        clock.sleep(pauseNs);
      }
    }
  }

  /** Ends every wait, now and later. */
  public void end() {
    ended = true;
  }

  public boolean hasEnded() {
    return ended;
  }
}
