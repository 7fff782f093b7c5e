package io.flashfleet.migration.host;

import io.flashfleet.cache.CachedDisk;
import io.flashfleet.cache.DiskStats;
import io.flashfleet.cache.FlashCache;
import io.flashfleet.cache.JournalStats;
import io.flashfleet.cache.LayerSummary;
import io.flashfleet.cache.policy.DiskDemand;
import io.flashfleet.migration.DiskInfo;
import io.flashfleet.migration.DiskInfo.State;
import io.flashfleet.migration.Exports;
import io.flashfleet.migration.HostSettings;
import io.flashfleet.migration.MoveOptions;
import io.flashfleet.migration.handover.HandoverDestination;
import io.flashfleet.migration.handover.HandoverSource;
import io.flashfleet.migration.handover.MoveControl;
import io.flashfleet.migration.handover.OutgoingCache;
import io.flashfleet.migration.handover.OutgoingCaches;
import io.flashfleet.migration.image.DiskUse;
import io.flashfleet.migration.incoming.MoveLimits;
import io.flashfleet.migration.lifecycle.Attachment;
import io.flashfleet.migration.lifecycle.HandBack;
import io.flashfleet.migration.lifecycle.Reopening;
import io.flashfleet.migration.lifecycle.Reshaping;
import io.flashfleet.migration.ownership.DiskOwnership;
import io.flashfleet.migration.ownership.Fleet;
import io.flashfleet.migration.ownership.LocalStorage;
import io.flashfleet.migration.ownership.OwnershipEvent.Release;
import io.flashfleet.migration.ownership.OwnershipState.Awaiting;
import io.flashfleet.migration.ownership.OwnershipState.Away;
import io.flashfleet.migration.ownership.OwnershipState.Detached;
import io.flashfleet.migration.ownership.OwnershipState.Offering;
import io.flashfleet.migration.ownership.OwnershipState.Owner;
import io.flashfleet.migration.ownership.OwnershipState.Owning;
import io.flashfleet.migration.ownership.StoredDisk;
import io.flashfleet.migration.replica.Protection;
import io.flashfleet.migration.serving.DataProtection;
import io.flashfleet.migration.serving.DiskOpener.Occasion;
import io.flashfleet.migration.serving.GuestDevice;
import io.flashfleet.migration.serving.ImageStore;
import io.flashfleet.migration.serving.ServedDisk;
import io.flashfleet.migration.takeover.Takeover;
import io.flashfleet.migration.transfer.BestEffort;
import io.flashfleet.migration.transfer.Clock;
import java.io.IOException;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.Semaphore;
import java.util.concurrent.TimeUnit;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/**
 * One disk name on this host. It puts together the parts that serve, move and guard the disk, and
 * calls the right one when its VM starts or stops.
 */
public final class HostedDisk {
  private static final long CLIENT_POLL_NS = Duration.ofMillis(20).toNanos();
  private static final int CLIENT_POLLS = 25;

  public final ServedDisk served;
  final Attachment attachment;
  final Reshaping reshaping;
  public final OutgoingCaches outgoingCaches;
  final HandoverSource source;
  final HandoverDestination destination;
  public final BackgroundWork background;
  final Takeover takeover;
  final HandBack handBack;
  final Reopening reopening;
  final MoveControl moves;
  public final DiskOwnership ownership;

  private final DataProtection dataProtection;
  private final GuestRequests requests;
  private final FlashCache cache;
  private final Clock clock;
  private final Semaphore wakeUps = new Semaphore(0);

  HostedDisk(
      String name,
      HostSettings settings,
      LocalStorage storage,
      ImageStore images,
      Fleet fleet,
      MoveLimits limits,
      Exports exports,
      Clock clock,
      Supplier<@Nullable CachedDisk> journalDevice) {
    this.clock = clock;
    cache = storage.cache();
    served =
        new ServedDisk(
            name,
            storage,
            images,
            fleet,
            limits,
            exports,
            clock,
            this::requests,
            this::wake,
            journalDevice);
    ownership = served.ownership;
    outgoingCaches =
        new OutgoingCaches(
            ownership,
            served.export,
            storage,
            move -> new OutgoingCache(move, storage.cache(), fleet, limits, clock));
    source = new HandoverSource(ownership, served, outgoingCaches, storage, fleet, clock);
    destination =
        new HandoverDestination(ownership, served, settings, storage, images, fleet, clock);
    moves = new MoveControl(ownership, served, source, destination, outgoingCaches, fleet);
    attachment = new Attachment(ownership, served, outgoingCaches, storage, images, fleet, clock);
    reshaping = new Reshaping(ownership, served, attachment, images, fleet);
    handBack = new HandBack(ownership, served, cache, clock);
    reopening = new Reopening(ownership, served, storage, images, fleet);
    takeover = new Takeover(ownership, served, attachment, storage, images, fleet, clock);
    dataProtection = new DataProtection(served, cache, clock);
    requests =
        new GuestRequests(
            ownership, served, destination, handBack, fleet, limits.patience(), this::wake);
    background =
        new BackgroundWork(
            served,
            attachment,
            source,
            destination,
            takeover,
            dataProtection,
            handBack,
            storage.state(),
            fleet,
            clock);
  }

  private GuestDevice.Handler requests() {
    return requests;
  }

  /** Says that there is background work, which cuts {@link #rest} short. */
  void wake() {
    wakeUps.release();
  }

  void rest(Duration longest) throws InterruptedException {
    if (wakeUps.tryAcquire(longest.toNanos(), TimeUnit.NANOSECONDS)) {
      wakeUps.drainPermits();
    }
  }

  void expect(MoveOptions options) throws IOException {
    source.clearOffer(true);
    ownership.locked(
        () -> {
          destination.expect(null, options, false);
          resume(Occasion.REQUEST);
        });
  }

  void start() throws IOException {
    // A VM that is being restarted may have exited a moment before its connection is seen to close.
    for (int i = 0; served.export.clientCount() > 0 && !isMoved(); i++) {
      if (i == CLIENT_POLLS) {
        throw source.inUse();
      }
      clock.sleep(CLIENT_POLL_NS);
    }
    source.clearOffer(false);
    ownership.locked(
        () -> {
          if (served.image.isHandedBack()) {
            takeover.yieldIfSuperseded();
          }
          destination.takeIdle(null, MoveOptions.DEFAULTS);
          resume(Occasion.START);
        });
    recruitReplicas();
  }

  void recruitReplicas() {
    dataProtection.recruitNow();
  }

  private boolean isMoved() {
    return ownership.state() instanceof Away;
  }

  /** Ends the background drain of a disk that a VM is about to use. */
  private void resume(Occasion occasion) throws IOException {
    if (ownership.state() instanceof Owning) {
      served.image.check();
      served.serve(occasion);
      handBack.resume(_ -> DiskUse.NONE.withClient(served.image.hasClients()));
    }
  }

  void release() throws IOException {
    ownership.locked(
        () -> {
          switch (ownership.state()) {
            case Owner _ -> ownership.apply(new Release());
            case Awaiting _ -> destination.withdraw();
            case null, default -> {}
          }
        });
    if (ownership.state() instanceof Offering offer) {
      // If this fails, both ends keep trying in the background.
      BestEffort.run(name(), () -> source.push(offer.move()));
    }
  }

  DiskInfo info(StoredDisk disk) {
    CachedDisk cached = served.export.cached();
    IOException failure = cache.failure();
    String problem = served.problem();
    boolean failed =
        problem != null || (failure != null && (cached == null || cached.needsFlash()));
    State state =
        switch (disk.state()) {
          case Owner _ when failed -> State.FAILED;
          case Owning _ -> State.OWNED;
          case Offering _ -> State.OUTGOING;
          case Awaiting _ -> State.INCOMING;
          case Away _, Detached _ -> State.MOVED;
        };
    if (problem == null && failure != null) {
      problem = LocalStorage.flashFailed(failure);
    }
    if (problem == null) {
      problem = background.problem();
    }
    if (problem == null) {
      problem = served.registration.problem();
    }
    Protection protection = dataProtection.protection(disk);
    if (problem == null) {
      problem = dataProtection.problem(protection);
    }
    return new DiskInfo(
        disk.spec(),
        ownership.ownerOf(disk),
        disk.state() instanceof Awaiting awaiting ? awaiting.move().epoch() : disk.epoch(),
        state,
        disk.sizeBytes(),
        served.export.clientCount(),
        stats(disk, cached),
        cached == null ? DiskDemand.NONE : cached.demand(),
        served.incoming.remoteDirtyBytes(),
        protection,
        problem,
        served.image.isHandedBack(),
        served.registration.isOnlyClaim());
  }

  private DiskStats stats(StoredDisk disk, @Nullable CachedDisk cached) {
    if (cached != null) {
      return served.export.withEarlierCounters(cached.stats());
    }
    List<String> names = disk.layers();
    List<LayerSummary> layers =
        cache.layers().stream().filter(layer -> names.contains(layer.name())).toList();
    long cachedBytes = layers.stream().mapToLong(LayerSummary::cachedBytes).sum();
    long dirtyBytes = layers.stream().mapToLong(LayerSummary::dirtyBytes).sum();
    DiskStats held = new DiskStats(cachedBytes, dirtyBytes, 0, 0, 0, 0, 0, 0, 0, JournalStats.NONE);
    DiskStats last = isMoved() ? source.statsAtHandover() : null;
    return last == null ? served.export.withEarlierCounters(held) : held.plusCounters(last);
  }

  String name() {
    return ownership.name();
  }
}
