package io.flashfleet.migration.serving;

import io.flashfleet.cache.CachedDisk;
import io.flashfleet.migration.Exports;
import io.flashfleet.migration.incoming.IncomingCache;
import io.flashfleet.migration.incoming.MoveLimits;
import io.flashfleet.migration.ownership.DiskOwnership;
import io.flashfleet.migration.ownership.Fleet;
import io.flashfleet.migration.ownership.LocalStorage;
import io.flashfleet.migration.ownership.OwnershipEvent;
import io.flashfleet.migration.registry.RegistryUnavailableException;
import io.flashfleet.migration.transfer.BestEffort;
import io.flashfleet.migration.transfer.Clock;
import io.flashfleet.storage.StorageException.Kind;
import java.io.IOException;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/**
 * One disk name on this host, as its guest sees it. It opens and closes the cached disk behind the
 * export, in step with the disk's ownership. Callers hold the control lock.
 */
public final class ServedDisk {
  public final DiskOwnership ownership;
  public final DiskExport export;
  public final DiskImage image;
  public final IncomingCaches incoming;
  public final DemandHistory demand;
  public final Registration registration;
  public final RunningOptions running;
  public final DiskOpener opener;

  private final Supplier<@Nullable CachedDisk> journalDevice;
  private volatile @Nullable String problem;

  /** {@code wake} is told when the disk has background work. */
  public ServedDisk(
      String name,
      LocalStorage storage,
      ImageStore images,
      Fleet fleet,
      MoveLimits limits,
      Exports exports,
      Clock clock,
      Supplier<GuestDevice.Handler> handler,
      Runnable wake,
      Supplier<@Nullable CachedDisk> journalDevice) {
    this.journalDevice = journalDevice;
    ownership = new DiskOwnership(name, storage.state(), fleet, this::applyOptions);
    export = new DiskExport(ownership, exports, handler);
    image = new DiskImage(ownership, export, storage.state(), images, fleet, clock, wake);
    incoming =
        new IncomingCaches(
            export, (move, disk) -> new IncomingCache(move, disk, storage, fleet, limits, clock));
    demand = new DemandHistory(name, storage.state(), clock);
    registration =
        new Registration(ownership, export, image, images, fleet, clock, this::applyOptions);
    running =
        new RunningOptions(ownership, export, incoming, registration, fleet, limits.patience());
    opener =
        new DiskOpener(ownership, image, incoming, registration, running, storage, images, fleet);
  }

  private void applyOptions() throws IOException {
    running.applyOptions();
  }

  public void load() {
    ownership.load(image.state::load);
  }

  /** Applies an event that ends the disk's record, and deletes all else that is stored of it. */
  public void erase(OwnershipEvent event) throws IOException {
    ownership.apply(event);
    image.state.delete();
    problem = null;
  }

  /** Why the disk is not served. */
  public @Nullable String problem() {
    return problem;
  }

  /** Makes the owner serve the disk, if it does not already. */
  public CachedDisk serve() throws IOException {
    return serve(DiskOpener.Occasion.REQUEST);
  }

  public CachedDisk serve(DiskOpener.Occasion occasion) throws IOException {
    if (image.isStale() || registration.isLost()) {
      suspend();
    }
    CachedDisk open = export.cached();
    try {
      if (open == null) {
        ownership.saveIfInDoubt();
        open = opener.open(occasion);
        demand.restore(open);
        open.useJournalDevice(journalDevice);
        running.startMirror(open);
        export.liveDevice().open(open);
      }
      export.publish();
      problem = null;
      return open;
    } catch (IOException e) {
      // Do not show the disk as failed if its VM is stopped, or if ZooKeeper is just not up yet.
      problem =
          image.isHandedBack() || e instanceof RegistryUnavailableException ? null : e.getMessage();
      throw e;
    }
  }

  /** Closes the disk and its image. Clients stay connected, and their next request reopens it. */
  public void suspend() {
    if (export.device() instanceof GuestDevice current
        && current.hold() instanceof CachedDisk open) {
      close(open);
    }
  }

  /** Closes a disk that the device has given up, and keeps its counters and demand history. */
  public void close(CachedDisk open) {
    demand.save(open);
    export.keepCounters(open.stats());
    BestEffort.close(open);
  }

  /** Stops serving the disk, and refuses its clients for good. Flash keeps what it has. */
  public void shut(Kind kind, String reason) {
    GuestDevice current = export.device();
    if (incoming.latest() instanceof IncomingCache arriving) {
      arriving.stop();
    }
    if (current != null) {
      CachedDisk open = current.hold();
      current.shut(kind, reason);
      if (open != null) {
        BestEffort.close(open);
      }
    }
    image.releaseDeleted();
    export.remove();
  }
}
