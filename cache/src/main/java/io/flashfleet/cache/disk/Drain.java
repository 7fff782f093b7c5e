package io.flashfleet.cache.disk;

import java.io.IOException;
import java.util.function.LongConsumer;
import org.jspecify.annotations.Nullable;

/** Cleans a disk until nothing is dirty, or until only blocks that cannot be read are left. */
public final class Drain {
  private final Disk disk;
  private long next;
  private @Nullable IOException lost;

  private Drain(Disk disk) {
    this.disk = disk;
  }

  /** Enters the gate for one round at a time, so that a handover need not wait for the end. */
  public static void run(Disk disk, LongConsumer remainingBytes) throws IOException {
    Drain drain = new Drain(disk);
    disk.drains.incrementAndGet();
    try {
      long remaining;
      do {
        DataPath path = disk.gate.enter();
        try {
          remaining = drain.round(path, true);
        } finally {
          disk.gate.leave();
        }
        remainingBytes.accept(remaining);
      } while (remaining > 0);
    } finally {
      disk.drains.decrementAndGet();
    }
  }

  /** For a caller that holds the gate. */
  public static void runHeld(Disk disk, DataPath path) throws IOException {
    Drain drain = new Drain(disk);
    long remaining;
    do {
      remaining = drain.round(path, false);
    } while (remaining > 0);
  }

  private long round(DataPath path, boolean yieldsToHold) throws IOException {
    if (path.layer.dirtyBytes() > 0) {
      Cleaner.Round round =
          path.cleaner.cleanForDrain(next, () -> yieldsToHold && disk.gate.isHeld());
      next = round.next();
      lost = lost == null ? round.lost() : lost;
      if (next == 0 && lost != null) {
        throw lost;
      }
    }
    long remaining = path.layer.dirtyBytes();
    if (remaining == 0) {
      path.backend.flush();
      if (disk.store.failure() == null) {
        disk.store.layers().sync(path.layer);
      }
    }
    return remaining;
  }
}
