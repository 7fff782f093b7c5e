package io.flashfleet.cache.disk;

import io.flashfleet.cache.datapath.Drainer;
import java.io.IOException;
import java.util.function.LongConsumer;

/**
 * Forwards to {@link Drainer}.
 *
 * @deprecated Use {@link io.flashfleet.cache.FlashCache} and the disks that it attaches.
 */
@Deprecated
public final class Drain {
  private Drain() {}

  public static void run(Disk disk, LongConsumer remainingBytes) throws IOException {
    Drainer.run(disk.target, disk.gate.target, remainingBytes);
  }

  public static void runHeld(Disk disk, DataPath path) throws IOException {
    Drainer.runQuiesced(disk.target, path.target);
  }
}
