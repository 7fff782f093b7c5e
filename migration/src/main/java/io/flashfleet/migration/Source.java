package io.flashfleet.migration;

import com.google.protobuf.ByteString;
import com.google.protobuf.UnsafeByteOperations;
import io.flashfleet.cache.CachedDisk;
import io.flashfleet.cache.DiskStats;
import io.flashfleet.migration.DiskOpener.Occasion;
import io.flashfleet.migration.MigrationInfo.Phase;
import io.flashfleet.migration.StoredDisk.Debt;
import io.flashfleet.migration.Tenure.Away;
import io.flashfleet.migration.Tenure.Offering;
import io.flashfleet.migration.Tenure.Owning;
import io.flashfleet.migration.image.DiskUse;
import io.flashfleet.migration.registry.Ownership;
import io.flashfleet.migration.replica.Mirror;
import io.flashfleet.migration.state.Claim;
import io.flashfleet.migration.state.VersionedJson;
import io.flashfleet.migration.transfer.Checksums;
import io.flashfleet.migration.transfer.LinkException;
import io.flashfleet.migration.transfer.Loans;
import io.flashfleet.migration.transfer.SectorMap;
import io.flashfleet.storage.BlockDevice;
import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.StorageException.Kind;
import io.flashfleet.v1.Expectation;
import io.flashfleet.v1.ForwardReply;
import io.flashfleet.v1.ForwardRequest;
import io.flashfleet.v1.GrantRequest;
import io.flashfleet.v1.Handover;
import io.flashfleet.v1.LoanList;
import io.flashfleet.v1.MoveRef;
import io.flashfleet.v1.MoveStanding;
import io.flashfleet.v1.OfferReply;
import io.flashfleet.v1.OfferRequest;
import io.flashfleet.v1.OfferedDisk;
import io.flashfleet.v1.SectorRuns;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.nio.ByteBuffer;
import java.util.concurrent.atomic.AtomicReference;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * The source's half of a handover: it offers the disk, and then grants it or takes the offer back.
 */
final class Source {
  /** The most that one forwarded read may ask for. */
  static final int MAX_FORWARD_BYTES = 4 << 20;

  private static final Logger LOG = LoggerFactory.getLogger(Source.class);

  private final LocalDisk local;
  private final HostParts host;
  private final Departures departures;
  private volatile @Nullable DiskStats statsAtHandover;

  Source(LocalDisk local, HostParts host, Departures departures) {
    this.local = local;
    this.host = host;
    this.departures = departures;
  }

  /** The disk's counters when it last left this host, if it has since the agent started. */
  @Nullable DiskStats statsAtHandover() {
    return statsAtHandover;
  }

  OfferReply offer(OfferRequest request) throws IOException {
    if (request.getIdleOnly() && local.stored().isOwner()) {
      refuseIfInUse();
    }
    clearOffer(!request.getIdleOnly());
    Agent elsewhere = elsewhere();
    if (elsewhere != null) {
      return OfferReply.newBuilder().setMovedTo(elsewhere.encode()).build();
    }
    return local.query(
        () -> {
          StoredDisk disk = local.owned();
          if (disk.tenure() instanceof Offering other) {
            throw beingMoved(other.move());
          }
          // A disk that cannot be served here could not be handed over either.
          local.image.check();
          CachedDisk cached =
              local.serve(request.getIdleOnly() ? Occasion.START : Occasion.REQUEST);
          if (disk.tenure() instanceof Owning owning && owning.released()) {
            local.image.changeUse(DiskUse::handingBack);
          }
          Agent to = Agent.of(request.getDestination());
          Strategy strategy = Strategy.of(request.getStrategy());
          Move move =
              new Move(
                  request.getMoveId(),
                  local.name(),
                  disk.epoch(),
                  to,
                  strategy,
                  request.getRateBytesPerSecond());
          Claim claim = Claim.read(disk.spec().image());
          local.save(local.owned().withTenure(new Offering(move, false)));
          departures.of(move.ref());
          LOG.info("disk {} is offered to agent {}", local.name(), to.name());
          return OfferReply.newBuilder()
              .setDisk(
                  describe(local.owned(), move, cached.demandHistory())
                      .setClaimed(claim != null)
                      .setImageReport(imageReport()))
              .build();
        });
  }

  private @Nullable Agent elsewhere() throws IOException {
    return switch (local.stored().tenure()) {
      case Away away -> away.owner();
      case Tenure.Awaiting awaiting -> awaiting.move().peer();
      default -> null;
    };
  }

  private static OfferedDisk.Builder describe(StoredDisk disk, Move move, byte[] demandHistory)
      throws IOException {
    return OfferedDisk.newBuilder()
        .setId(disk.id().toString())
        .setEpoch(move.epoch())
        .setDemandHistory(ByteString.copyFrom(demandHistory))
        .setSizeBytes(disk.sizeBytes())
        .setSpec(ByteString.copyFrom(VersionedJson.encode(disk.spec())));
  }

  private ByteString imageReport() throws IOException {
    return ByteString.copyFrom(VersionedJson.encode(local.image.guard().report()));
  }

  void refuseIfInUse() throws StorageException {
    if (host.exports().isInUse(local.name())) {
      throw inUse(local.name(), host.settings().name());
    }
  }

  static StorageException inUse(String disk, String agent) {
    return new StorageException(
        Kind.IN_USE,
        "disk %s is in use on agent %s; stop its VM there, or migrate it".formatted(disk, agent));
  }

  static StorageException beingMoved(Move move) {
    return new StorageException(
        Kind.IN_USE,
        "disk %s is moving to agent %s; wait, or run `migration cancel %s`"
            .formatted(move.disk(), move.peer().name(), move.disk()));
  }

  /**
   * Gets an old offer out of the way. If a VM is using it, the offer stands; or, if that VM has
   * left this host and is now {@code migratingOn}, its handover is completed.
   */
  void clearOffer(boolean migratingOn) throws IOException {
    if (!(local.tenure() instanceof Offering offering)) {
      return;
    }
    Move move = offering.move();
    Expectation there = Expectation.getDefaultInstance();
    try {
      there = host.peer(move.peer()).check(move.ref());
    } catch (LinkException e) {
      if (offering.released()) {
        throw beingMoved(move);
      }
    }
    if (!there.getInUse()) {
      withdraw(move.ref());
    } else if (migratingOn && !host.exports().isInUse(local.name())) {
      host.peer(move.peer()).take(move.ref());
    } else {
      throw beingMoved(move);
    }
  }

  MoveStanding inquire(MoveRef ref) throws IOException {
    StoredDisk disk = local.find();
    MoveStanding.Builder standing = MoveStanding.newBuilder();
    CachedDisk open = local.cached();
    if (disk != null && disk.tenure() instanceof Offering offering && offering.move().is(ref)) {
      return standing
          .setState(
              offering.released()
                  ? MoveStanding.State.STATE_RELEASED
                  : MoveStanding.State.STATE_OFFERED)
          .setDirtyBytes(open == null ? 0 : open.stats().dirtyBytes())
          .build();
    }
    boolean granted = disk != null && disk.debtOf(ref) != null;
    return standing
        .setState(granted ? MoveStanding.State.STATE_GRANTED : MoveStanding.State.STATE_GONE)
        .build();
  }

  private @Nullable Offering offering(MoveRef ref) {
    return local.tenure() instanceof Offering offering && offering.move().is(ref) ? offering : null;
  }

  MoveStanding withdraw(MoveRef ref) throws IOException {
    if (offering(ref) != null) {
      local.locked(
          () -> {
            Offering offering = offering(ref);
            if (offering != null) {
              Departure departure = departures.of(ref);
              local.save(local.owned().withTenure(new Owning(offering.released())));
              departure.end(Phase.CANCELLED);
              LOG.info("disk {} stays here: its move was cancelled", local.name());
            }
          });
    }
    return inquire(ref);
  }

  ForwardReply forward(ForwardRequest request) throws IOException {
    long offset = request.getOffset();
    int length = request.getLength();
    // The gate first: one that was this host's while the offer stood is the offered stay's.
    Gate gate = local.gate();
    if (offering(request.getMove()) == null) {
      return ForwardReply.getDefaultInstance();
    }
    if (gate == null) {
      throw new StorageException(Kind.SHUT_DOWN, "disk " + local.name() + " is not open yet");
    }
    if ((offset | length) < 0
        || (offset | length) % BlockDevice.SECTOR_BYTES != 0
        || length > MAX_FORWARD_BYTES
        || offset > gate.size() - length) {
      throw new StorageException(Kind.INVALID, "bad range: " + length + " bytes at " + offset);
    }
    byte[] data = new byte[length];
    try {
      gate.read(offset, MemorySegment.ofArray(data));
    } catch (StorageException e) {
      if (offering(request.getMove()) == null) {
        return ForwardReply.getDefaultInstance();
      }
      throw e;
    }
    return ForwardReply.newBuilder()
        .setServed(true)
        .setData(UnsafeByteOperations.unsafeWrap(data))
        .setCrc32C(Checksums.of(ByteBuffer.wrap(data)))
        .build();
  }

  Handover grant(GrantRequest request) throws IOException {
    MoveRef ref = request.getMove();
    // A repeat takes no lock: this host may by now be calling the same agent with the lock held.
    if (offering(ref) == null) {
      return repeat(ref);
    }
    return local.query(
        () -> {
          Offering offering = offering(ref);
          return offering == null ? repeat(ref) : handOver(offering.move(), request.getIdleOnly());
        });
  }

  private Handover handOver(Move move, boolean idleOnly) throws IOException {
    if (idleOnly) {
      refuseIfInUse();
    }
    CachedDisk cached = local.serve();
    // Blocks on loan would have no replica, so a disk that has replicas leaves none behind.
    boolean drains =
        move.strategy() == Strategy.DRAIN || local.owned().spec().options().replicas() > 0;
    Gate gate = local.liveGate();
    if (drains) {
      LastDrain.run(cached, gate.mirror());
    }
    Departure departure = departures.of(move.ref());
    Arrival arrival = local.owned().arrival() == null ? null : local.arrival();
    long startNs = host.clock().nowNs();
    gate.hold();
    Handover handover;
    try {
      if (drains) {
        LastDrain.run(cached, gate.mirror());
      }
      if (gate.mirror() instanceof Mirror mirror) {
        mirror.handOver();
      }
      local.image.guard().beginHandover();
      cached.freeze();
      StoredDisk disk = local.owned();
      SectorRuns dirty = Departure.dirtySectors(cached);
      Loans inherited = arrival == null ? null : arrival.loans();
      Handover.Builder grant =
          handover(disk, departure, dirty, inherited, cached.demandHistory()).toBuilder();
      grant.getDiskBuilder().setImageReport(imageReport());
      handover = grant.build();
      statsAtHandover = local.withEarlierCounters(cached.stats());
      Debt debt = new Debt(move, disk.id(), disk.flash(), dirty.getBlocks() > 0, arrival != null);
      local.save(
          disk.withTenure(new Away(move.peer()))
              .withEpoch(move.epoch() + 1)
              .withArrival(null)
              .withDebts(Stream.concat(disk.debts().stream(), Stream.of(debt)).toList()));
      departure.serveFrom(debt, cached, host.clock().nowNs() - startNs);
    } catch (IOException | RuntimeException e) {
      // Nothing has been promised, so the next request opens the disk again.
      LocalDisk.closeQuietly(cached);
      throw e;
    }
    gate.shutFlushed("disk " + local.name() + " has moved to agent " + move.peer().name());
    if (arrival != null) {
      arrival.stop();
    }
    host.registry().publish(local.name(), new Ownership(move.peer().name(), move.epoch() + 1));
    LOG.info("disk {} is handed over to agent {}", local.name(), move.peer().name());
    return handover;
  }

  /** Makes the same grant again. Nothing of it has been freed, or the caller would not ask. */
  private synchronized Handover repeat(MoveRef ref) throws IOException {
    StoredDisk disk = local.find();
    Debt debt = disk == null ? null : disk.debtOf(ref);
    if (disk == null || debt == null) {
      return Handover.getDefaultInstance();
    }
    Departure departure = departures.of(ref);
    AtomicReference<SectorRuns> dirty = new AtomicReference<>(SectorRuns.getDefaultInstance());
    if (debt.wasDirty()) {
      departure.use(layer -> dirty.set(Departure.dirtySectors(layer)));
    }
    Loans inherited =
        debt.hadLoans()
            ? host.state().loadLoans(local.name(), debt.move().epoch(), disk.sizeBytes())
            : null;
    return handover(disk, departure, dirty.get(), inherited, new byte[0]);
  }

  private Handover handover(
      StoredDisk disk,
      Departure departure,
      SectorRuns dirty,
      @Nullable Loans inherited,
      byte[] demandHistory)
      throws IOException {
    Move move = departure.move();
    LoanList.Builder loans =
        LoanList.newBuilder()
            .addLoans(move.withPeer(host.self()).lender().toBuilder().setSectors(dirty));
    if (inherited != null) {
      loans.mergeFrom(inherited.without(SectorMap.decode(dirty, disk.sizeBytes())));
    }
    Handover.Builder handover =
        Handover.newBuilder()
            .setDisk(describe(disk, move, demandHistory))
            .setLoans(loans)
            .setMayBeDirty(disk.mayBeDirty());
    departure.describeOverwrites(handover);
    return handover.build();
  }

  /** Asks the destination to take a released disk, or ends an offer that it has forgotten. */
  void push(Move move) throws IOException {
    try {
      host.peer(move.peer()).take(move.ref());
    } catch (StorageException e) {
      if (e.kind() != Kind.NOT_FOUND) {
        throw e;
      }
      withdraw(move.ref());
    }
  }
}
