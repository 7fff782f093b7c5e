package io.flashfleet.migration.transfer;

import java.util.concurrent.locks.LockSupport;

/** Monotonic time, and waiting for it to pass. */
public interface Clock {
  Clock SYSTEM =
      new Clock() {
        @Override
        public long nowNs() {
          return System.nanoTime();
        }

        @Override
        public void sleep(long durationNs) {
          LockSupport.parkNanos(durationNs);
        }
      };

  long nowNs();

  /** Waits about this long. It may return early. */
  void sleep(long durationNs);
}
