package io.flashfleet.cache.disk;

import io.flashfleet.cache.JournalStats;
import io.flashfleet.cache.datapath.JournalHints;
import io.flashfleet.cache.flash.Layer;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/**
 * Forwards to {@link JournalHints}.
 *
 * @deprecated Use {@link io.flashfleet.cache.FlashCache} and the disks that it attaches.
 */
@Deprecated
public final class DiskJournals {
  private final JournalHints target;

  DiskJournals(JournalHints target) {
    this.target = target;
  }

  public void useDevice(Supplier<@Nullable Disk> journalDevice) {
    target.useDevice(() -> journalDevice.get() instanceof Disk disk ? disk.target.journals : null);
  }

  public JournalStats stats() {
    return target.stats(JournalStats::new);
  }

  public void search(DataPath path) {
    path.target.searchForJournals();
  }

  public void restart(Layer layer) {
    target.restart(layer);
  }

  public boolean isSearchDue() {
    return target.isSearchDue();
  }
}
