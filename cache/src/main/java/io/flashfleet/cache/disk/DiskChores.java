package io.flashfleet.cache.disk;

import io.flashfleet.cache.datapath.MaintenanceChores;
import io.flashfleet.cache.work.Chore;
import java.util.List;

/**
 * Forwards to {@link MaintenanceChores}.
 *
 * @deprecated Use {@link io.flashfleet.cache.FlashCache} and the disks that it attaches.
 */
@Deprecated
public final class DiskChores {
  private DiskChores() {}

  public static List<Chore> of(Disk disk) {
    return new MaintenanceChores(disk.target, disk.gate.target).chores();
  }
}
