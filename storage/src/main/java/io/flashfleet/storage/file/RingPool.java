package io.flashfleet.storage.file;

import io.flashfleet.storage.StorageException;
import java.util.Queue;
import java.util.concurrent.ArrayBlockingQueue;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Lends rings to threads for one batch each, so that idle threads hold none. */
final class RingPool {
  static final RingPool SHARED =
      new RingPool(Boolean.parseBoolean(System.getProperty("flashfleet.io_uring", "true")));

  private static final Logger LOG = LoggerFactory.getLogger(RingPool.class);

  private final Queue<Ring> idle = new ArrayBlockingQueue<>(256);
  private volatile boolean isUsable;

  RingPool(boolean isUsable) {
    this.isUsable = isUsable;
  }

  /** Returns null if io_uring is forbidden, or if the kernel has no ring to spare just now. */
  @Nullable Ring borrow() {
    Ring ring = idle.poll();
    if (ring != null || !isUsable) {
      return ring;
    }
    try {
      return Ring.open();
    } catch (StorageException e) {
      if (e.kind() == StorageException.Kind.UNSUPPORTED) {
        isUsable = false;
        LOG.info("io_uring is not available ({}); direct I/O uses threads", e.getMessage());
      }
      return null;
    }
  }

  void giveBack(Ring ring) {
    if (!idle.offer(ring)) {
      ring.close();
    }
  }
}
