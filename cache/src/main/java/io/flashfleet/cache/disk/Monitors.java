package io.flashfleet.cache.disk;

import java.util.function.BooleanSupplier;

/** Waiting that an interrupt does not end, since I/O half done cannot be abandoned. */
final class Monitors {
  private Monitors() {}

  /** The caller holds the monitor. */
  static void await(Object monitor, BooleanSupplier condition) {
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
}
