package io.flashfleet.migration.transfer;

import static org.assertj.core.api.Assertions.assertThat;

import io.flashfleet.cache.CachedDisk;
import io.flashfleet.cache.DiskOptions;
import io.flashfleet.cache.FlashCache;
import io.flashfleet.storage.sim.Faults;
import io.flashfleet.storage.sim.SimulatedMedium;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import org.junit.jupiter.api.Test;

class HeadroomTest implements Clock {
  private static final long MS = 1_000_000;

  private final CachedDisk disk;
  private final Headroom headroom;
  private long nowNs;

  HeadroomTest() throws IOException {
    FlashCache cache =
        FlashCache.simulate(new SimulatedMedium(1 << 20, 1).open(new Faults()), () -> 0);
    disk =
        cache.attach(
            "vm", "", new SimulatedMedium(8192, 1).open(new Faults()), DiskOptions.DEFAULTS);
    headroom = new Headroom(action -> action.run(disk), this);
  }

  @Override
  public long nowNs() {
    return nowNs;
  }

  @Override
  public void sleep(long durationNs) {
    nowNs += durationNs;
  }

  /** Returns the rest after a batch that spends a second on the network, and some time on flash. */
  private long restNs(long flashNs, boolean guestReads, boolean isPaced) throws IOException {
    if (guestReads) {
      disk.read(0, MemorySegment.ofArray(new byte[4096]));
    }
    sleep(1000 * MS);
    headroom.use(_ -> sleep(flashNs));
    long startNs = nowNs;
    headroom.leave(isPaced);
    return nowNs - startNs;
  }

  @Test
  void aBusyGuestGetsNineTenthsOfTheFlashTime() throws IOException {
    assertThat(restNs(2 * MS, true, false)).isEqualTo(18 * MS);
    assertThat(restNs(5000 * MS, true, false)).as("after a stall").isEqualTo(200 * MS);
  }

  @Test
  void anIdleGuestOrARateLimitEarnsNoRest() throws IOException {
    assertThat(restNs(2 * MS, true, true)).isZero();
    assertThat(restNs(2 * MS, false, false)).isZero();
    assertThat(restNs(MS, true, false)).as("for the last batch only").isEqualTo(9 * MS);
  }
}
