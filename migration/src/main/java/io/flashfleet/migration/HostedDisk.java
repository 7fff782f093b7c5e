package io.flashfleet.migration;

import io.flashfleet.cache.CachedDisk;
import io.flashfleet.cache.DiskStats;
import io.flashfleet.cache.JournalStats;
import io.flashfleet.cache.LayerSummary;
import io.flashfleet.cache.policy.DiskDemand;
import io.flashfleet.migration.DiskInfo.State;
import io.flashfleet.migration.DiskOpener.Occasion;
import io.flashfleet.migration.Tenure.Awaiting;
import io.flashfleet.migration.Tenure.Offering;
import io.flashfleet.migration.Tenure.Owner;
import io.flashfleet.migration.Tenure.Owning;
import io.flashfleet.migration.image.DiskUse;
import io.flashfleet.migration.replica.Protection;
import io.flashfleet.migration.transfer.LinkException;
import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.StorageException.Kind;
import io.flashfleet.v1.PaceRequest;
import java.io.IOException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/** One disk name on this host. It turns what VMs and operators do into steps of the right role. */
final class HostedDisk {
  private static final long CLIENT_POLL_NS = Duration.ofMillis(20).toNanos();
  private static final int CLIENT_POLLS = 25;

  final LocalDisk local;
  final Attachment attachment;
  final Reshaping reshaping;
  final Departures departures;
  final Source source;
  final Destination destination;
  final Upkeep upkeep;
  final Takeover takeover;
  final HandBack handBack;
  final Reopening reopening;
  private final Safekeeping safekeeping;
  private final HostParts host;
  private final String name;

  HostedDisk(String name, HostParts host, Supplier<@Nullable CachedDisk> journalDevice) {
    this.name = name;
    this.host = host;
    local = new LocalDisk(name, host, new GuestRequests(this, host), journalDevice);
    departures = new Departures(local, host);
    attachment = new Attachment(local, host, departures);
    reshaping = new Reshaping(local, host, attachment);
    source = new Source(local, host, departures);
    destination = new Destination(local, host);
    takeover = new Takeover(local, host, attachment);
    safekeeping = new Safekeeping(local, host);
    handBack = new HandBack(local, host);
    reopening = new Reopening(local, host);
    upkeep =
        new Upkeep(local, host, attachment, source, destination, takeover, safekeeping, handBack);
  }

  void expect(MoveOptions options) throws IOException {
    source.clearOffer(true);
    local.locked(
        () -> {
          destination.expect(null, options, false);
          resume(Occasion.REQUEST);
        });
  }

  void start() throws IOException {
    // A VM that is being restarted may have exited a moment before its connection is seen to close.
    for (int i = 0; host.exports().clientCount(name) > 0 && !isMoved(); i++) {
      if (i == CLIENT_POLLS) {
        throw Source.inUse(name, host.settings().name());
      }
      host.clock().sleep(CLIENT_POLL_NS);
    }
    source.clearOffer(false);
    local.locked(
        () -> {
          if (local.image.isHandedBack()) {
            takeover.yieldIfSuperseded();
          }
          destination.takeIdle(null, MoveOptions.DEFAULTS);
          resume(Occasion.START);
        });
    recruitReplicas();
  }

  void recruitReplicas() {
    safekeeping.recruitNow();
  }

  private boolean isMoved() {
    return local.tenure() instanceof Tenure.Away;
  }

  /** Ends the background drain of a disk that a VM is about to use. */
  private void resume(Occasion occasion) throws IOException {
    if (local.tenure() instanceof Owning) {
      local.image.check();
      local.serve(occasion);
      handBack.resume(_ -> DiskUse.NONE.withClient(local.image.hasClients()));
    }
  }

  void release() throws IOException {
    local.locked(
        () -> {
          switch (local.tenure()) {
            case Owning _ -> local.save(local.owned().withTenure(new Owning(true)));
            case Offering offer ->
                local.save(local.owned().withTenure(new Offering(offer.move(), true)));
            case Awaiting _ -> destination.withdraw();
            case null, default -> {}
          }
        });
    if (local.tenure() instanceof Offering offer) {
      // If this fails, both ends keep trying in the background.
      new Retry(host.clock(), name).attempt(() -> source.push(offer.move()));
    }
  }

  void cancelMigration() throws IOException {
    Tenure tenure = local.stored().tenure();
    refuseIfAVmIsArriving(tenure);
    Arrival arrival = local.arrival();
    boolean cancelled =
        switch (tenure) {
          case Offering offer -> {
            source.withdraw(offer.move().ref());
            yield local.stored().isOwner();
          }
          case Awaiting _ -> {
            local.locked(destination::withdraw);
            yield !(local.tenure() instanceof Owner);
          }
          default -> arrival != null && arrival.stopWarming();
        };
    if (!cancelled) {
      throw new StorageException(
          Kind.INVALID,
          "disk %s has no move that can be cancelled: after a handover its dirty data must follow, so move it back instead"
              .formatted(name));
    }
  }

  /** QEMU would hear nothing of a cancelled move, and its guest would arrive with no disk. */
  private void refuseIfAVmIsArriving(Tenure tenure) throws IOException {
    if (tenure instanceof Offering offer && isInUseAtDestination(offer.move())) {
      throw vmIsArriving(offer.move().peer().name());
    }
    if (tenure instanceof Tenure.Expecting && host.exports().isInUse(name)) {
      throw vmIsArriving(host.settings().name());
    }
  }

  private boolean isInUseAtDestination(Move move) throws IOException {
    try {
      return host.peer(move.peer()).check(move.ref()).getInUse();
    } catch (LinkException e) {
      // An offer to a destination that is lost must have an end.
      return false;
    }
  }

  private StorageException vmIsArriving(String agent) {
    return new StorageException(
        Kind.IN_USE,
        "a VM on agent %s has disk %s open, and would be left without it; abort the VM's migration (`virsh domjobabort`), or run `disk release %s` there"
            .formatted(agent, name, name));
  }

  /** Sets the rate of the move here, or has the destination set that of the move away. */
  void setRate(long rate) throws IOException {
    StoredDisk disk = local.stored();
    Move away = null;
    if (disk.tenure() instanceof Offering offer) {
      away = offer.move();
    } else if (isMoved() && !disk.debts().isEmpty()) {
      away = disk.debts().getLast().move();
    }
    if (away == null) {
      pace(null, rate);
    } else {
      host.peer(away.peer())
          .pace(PaceRequest.newBuilder().setMove(away.ref()).setRateBytesPerSecond(rate).build());
      for (Departure departure : departures.all()) {
        if (departure.move().id().equals(away.id())) {
          departure.noteRate(rate);
        }
      }
    }
  }

  /** Sets the rate of the move here, which must have the given id if there is one. */
  void pace(@Nullable String moveId, long rate) throws IOException {
    local.locked(
        () -> {
          StoredDisk disk = local.stored();
          Move move = disk.tenure() instanceof Tenure.Expecting e ? e.move() : disk.arrival();
          if (move == null || (moveId != null && !moveId.equals(move.id()))) {
            throw new StorageException(
                Kind.NOT_FOUND,
                "disk " + name + " is not moving; `migration list` shows those that are");
          }
          local.save(
              disk.isOwner()
                  ? disk.withArrival(move.withRate(rate))
                  : disk.withTenure(new Tenure.Expecting(move.withRate(rate))));
          Arrival arrival = local.arrival();
          if (arrival != null) {
            arrival.limit().setRate(rate);
          }
        });
  }

  List<MigrationInfo> migrations() {
    List<MigrationInfo> infos = new ArrayList<>(departures.infos());
    Arrival arrival = local.arrival();
    if (arrival != null) {
      infos.add(arrival.info());
    }
    return infos;
  }

  DiskInfo info(StoredDisk disk) {
    CachedDisk cached = local.cached();
    Arrival arrival = local.arrival();
    IOException failure = host.cache().failure();
    String problem = local.problem();
    boolean failed =
        problem != null || (failure != null && (cached == null || cached.needsFlash()));
    State state =
        switch (disk.tenure()) {
          case Owner _ when failed -> State.FAILED;
          case Owning _ -> State.OWNED;
          case Offering _ -> State.OUTGOING;
          case Awaiting _ -> State.INCOMING;
          default -> State.MOVED;
        };
    if (problem == null && failure != null) {
      problem = Attachment.flashFailed(failure);
    }
    if (problem == null) {
      problem = upkeep.problem();
    }
    if (problem == null) {
      problem = local.registration.problem();
    }
    Protection protection = safekeeping.protection(disk);
    if (problem == null) {
      problem = safekeeping.problem(protection);
    }
    return new DiskInfo(
        disk.spec(),
        local.ownerOf(disk),
        disk.tenure() instanceof Awaiting awaiting ? awaiting.move().epoch() : disk.epoch(),
        state,
        disk.sizeBytes(),
        host.exports().clientCount(name),
        stats(disk, cached),
        cached == null ? DiskDemand.NONE : cached.demand(),
        arrival == null ? 0 : arrival.remoteDirtyBytes(),
        protection,
        problem,
        local.image.isHandedBack(),
        local.registration.isOnlyClaim());
  }

  private DiskStats stats(StoredDisk disk, @Nullable CachedDisk cached) {
    if (cached != null) {
      return local.withEarlierCounters(cached.stats());
    }
    List<String> names = disk.layers();
    List<LayerSummary> layers =
        host.cache().layers().stream().filter(layer -> names.contains(layer.name())).toList();
    long cachedBytes = layers.stream().mapToLong(LayerSummary::cachedBytes).sum();
    long dirtyBytes = layers.stream().mapToLong(LayerSummary::dirtyBytes).sum();
    DiskStats held = new DiskStats(cachedBytes, dirtyBytes, 0, 0, 0, 0, 0, 0, 0, JournalStats.NONE);
    DiskStats last = isMoved() ? source.statsAtHandover() : null;
    return last == null ? local.withEarlierCounters(held) : held.plusCounters(last);
  }
}
