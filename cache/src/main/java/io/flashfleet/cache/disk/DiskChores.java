package io.flashfleet.cache.disk;

import io.flashfleet.cache.datapath.BackgroundWork;
import io.flashfleet.cache.work.Chore;
import java.util.List;

/**
 * Forwards to {@link BackgroundWork}.
 *
 * @deprecated Use {@link io.flashfleet.cache.FlashCache} and the disks that it attaches.
 */
@Deprecated
public final class DiskChores {
  private DiskChores() {}

  public static List<Chore> of(Disk disk) {
    return new BackgroundWork(disk.target, disk.gate.target).chores();
  }
}
