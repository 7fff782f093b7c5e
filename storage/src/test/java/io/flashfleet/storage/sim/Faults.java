package io.flashfleet.storage.sim;

import java.io.IOException;

/**
 * The fate of one simulated process. All its devices count their calls here, so that a test can
 * fail the Nth call, or kill the process in the middle of it.
 */
public final class Faults {
  private long calls;
  private long failAt = -1;
  private long killAt = -1;
  private boolean dead;

  /** Makes only the Nth call from now fail, counting from 1. */
  public synchronized void failCall(long n) {
    failAt = calls + n;
  }

  /** Makes the Nth call from now, and every later one, fail. */
  public synchronized void killAtCall(long n) {
    killAt = calls + n;
  }

  public synchronized void kill() {
    dead = true;
  }

  public synchronized boolean isDead() {
    return dead;
  }

  public synchronized long calls() {
    return calls;
  }

  /** Counts a call. Returns whether it is to be interrupted, and throws if the process is dead. */
  public synchronized boolean interrupts() throws IOException {
    if (dead) {
      throw new IOException("the simulated process is dead");
    }
    calls++;
    dead = calls == killAt;
    return dead || calls == failAt;
  }
}
