package io.flashfleet.cache.datapath;

import java.io.IOException;
import java.util.function.LongConsumer;
import org.jspecify.annotations.Nullable;

/** Cleans a disk until nothing is dirty, or until only blocks that cannot be read are left. */
public final class Drainer {
  private final DiskState disk;
  private long next;
  private @Nullable IOException lost;

  private Drainer(DiskState disk) {
    this.disk = disk;
  }

  /** Counts each round as one request, so that a handover can quiesce the disk between two. */
  public static void run(
      DiskState disk, QuiesceLock<CachedImage> quiesceLock, LongConsumer remainingBytes)
      throws IOException {
    Drainer drain = new Drainer(disk);
    disk.drains.incrementAndGet();
    try {
      long remaining;
      do {
        CachedImage image = quiesceLock.enter();
        try {
          remaining = drain.round(image, true);
        } finally {
          quiesceLock.leave();
        }
        remainingBytes.accept(remaining);
      } while (remaining > 0);
    } finally {
      disk.drains.decrementAndGet();
    }
  }

  /** Drains a disk that the caller has quiesced. */
  public static void runQuiesced(DiskState disk, CachedImage image) throws IOException {
    Drainer drain = new Drainer(disk);
    long remaining;
    do {
      remaining = drain.round(image, false);
    } while (remaining > 0);
  }

  private long round(CachedImage image, boolean stopsForQuiesce) throws IOException {
    if (image.layer.dirtyBytes() > 0) {
      Cleaner.Round round =
          image.cleaner.cleanForDrain(
              next, () -> stopsForQuiesce && disk.quiesceLock.isQuiescing());
      next = round.next();
      lost = lost == null ? round.lost() : lost;
      if (next == 0 && lost != null) {
        throw lost;
      }
    }
    long remaining = image.layer.dirtyBytes();
    if (remaining == 0) {
      image.backend.flush();
      if (disk.store.failure() == null) {
        disk.store.layers().sync(image.layer);
      }
    }
    return remaining;
  }
}
