package io.flashfleet.migration.transfer;

import io.flashfleet.cache.DiskStats;
import java.io.IOException;
import java.time.Duration;
import java.util.concurrent.atomic.AtomicLong;

/**
 * Keeps background copying from crowding out the guest that it is for. While the guest reads or
 * writes, the copying has the flash for a tenth of the time. Time on the network does not count.
 */
public final class Headroom implements DiskAccess {
  private static final int REST_TO_WORK = 9;
  private static final long LONGEST_REST_NS = Duration.ofMillis(200).toNanos();

  private final DiskAccess access;
  private final Clock clock;
  private final AtomicLong workedNs = new AtomicLong();
  private volatile long guestBytes;
  private long guestBytesAtRest;

  public Headroom(DiskAccess access, Clock clock) {
    this.access = access;
    this.clock = clock;
  }

  @Override
  public void use(Action action) throws IOException {
    access.use(
        disk -> {
          long startNs = clock.nowNs();
          action.run(disk);
          workedNs.addAndGet(clock.nowNs() - startNs);
          DiskStats stats = disk.stats();
          guestBytes = stats.readHitBytes() + stats.readMissBytes() + stats.writtenBytes();
        });
  }

  /**
   * Sleeps in proportion to the copying since the last call, unless the guest was idle or a rate
   * limit paces the copying already. One thread calls it.
   */
  public void leave(boolean isPaced) {
    long restNs = Math.min(workedNs.getAndSet(0) * REST_TO_WORK, LONGEST_REST_NS);
    long bytes = guestBytes;
    if (!isPaced && bytes != guestBytesAtRest && restNs > 0) {
      clock.sleep(restNs);
    }
    guestBytesAtRest = bytes;
  }
}
