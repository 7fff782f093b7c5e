package io.flashfleet.migration.handover;

import com.google.protobuf.ByteString;
import com.google.protobuf.UnsafeByteOperations;
import io.flashfleet.cache.CachedDisk;
import io.flashfleet.cache.DiskStats;
import io.flashfleet.migration.MigrationInfo.Phase;
import io.flashfleet.migration.Strategy;
import io.flashfleet.migration.image.DiskUse;
import io.flashfleet.migration.incoming.IncomingCache;
import io.flashfleet.migration.ownership.AgentAddress;
import io.flashfleet.migration.ownership.DiskOwnership;
import io.flashfleet.migration.ownership.Fleet;
import io.flashfleet.migration.ownership.LocalStorage;
import io.flashfleet.migration.ownership.MoveAttempt;
import io.flashfleet.migration.ownership.OwnershipEvent.CancelOffer;
import io.flashfleet.migration.ownership.OwnershipEvent.Grant;
import io.flashfleet.migration.ownership.OwnershipEvent.Offer;
import io.flashfleet.migration.ownership.OwnershipState;
import io.flashfleet.migration.ownership.OwnershipState.Away;
import io.flashfleet.migration.ownership.OwnershipState.Offering;
import io.flashfleet.migration.ownership.OwnershipState.Owning;
import io.flashfleet.migration.ownership.StoredDisk;
import io.flashfleet.migration.ownership.StoredDisk.FrozenLayer;
import io.flashfleet.migration.replica.Mirror;
import io.flashfleet.migration.serving.DiskOpener.Occasion;
import io.flashfleet.migration.serving.GuestDevice;
import io.flashfleet.migration.serving.ServedDisk;
import io.flashfleet.migration.state.Claim;
import io.flashfleet.migration.state.VersionedJson;
import io.flashfleet.migration.transfer.BestEffort;
import io.flashfleet.migration.transfer.Checksums;
import io.flashfleet.migration.transfer.Clock;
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
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** The source's half of a handover: it offers the disk, then grants it or withdraws the offer. */
public final class HandoverSource {
  /** The most that one forwarded read may ask for. */
  public static final int MAX_FORWARD_BYTES = 4 << 20;

  private static final Logger LOG = LoggerFactory.getLogger(HandoverSource.class);

  private final DiskOwnership ownership;
  private final ServedDisk served;
  private final OutgoingCaches outgoingCaches;
  private final LocalStorage storage;
  private final Fleet fleet;
  private final Clock clock;
  private volatile @Nullable DiskStats statsAtHandover;

  public HandoverSource(
      DiskOwnership ownership,
      ServedDisk served,
      OutgoingCaches outgoingCaches,
      LocalStorage storage,
      Fleet fleet,
      Clock clock) {
    this.ownership = ownership;
    this.served = served;
    this.outgoingCaches = outgoingCaches;
    this.storage = storage;
    this.fleet = fleet;
    this.clock = clock;
  }

  /** The disk's counters when it last left this host, if it has since the agent started. */
  public @Nullable DiskStats statsAtHandover() {
    return statsAtHandover;
  }

  public OfferReply offer(OfferRequest request) throws IOException {
    if (request.getIdleOnly() && ownership.stored().isOwner()) {
      refuseIfInUse();
    }
    clearOffer(!request.getIdleOnly());
    if (elsewhere() instanceof AgentAddress elsewhere) {
      return OfferReply.newBuilder().setMovedTo(elsewhere.encode()).build();
    }
    return ownership.query(
        () -> {
          StoredDisk disk = ownership.owned();
          if (disk.state() instanceof Offering other) {
            throw other.move().inProgress();
          }
          // A disk that cannot be served here could not be handed over either.
          served.image.check();
          CachedDisk cached =
              served.serve(request.getIdleOnly() ? Occasion.START : Occasion.REQUEST);
          if (disk.state() instanceof Owning owning && owning.released()) {
            served.image.changeUse(DiskUse::handingBack);
          }
          AgentAddress to = AgentAddress.of(request.getDestination());
          Strategy strategy = Strategy.of(request.getStrategy());
          MoveAttempt move =
              new MoveAttempt(
                  request.getMoveId(),
                  ownership.name(),
                  disk.epoch(),
                  to,
                  strategy,
                  request.getRateBytesPerSecond());
          Claim claim = Claim.read(disk.image());
          ownership.apply(new Offer(move));
          outgoingCaches.of(move.ref());
          LOG.info("disk {} is offered to agent {}", ownership.name(), to.name());
          return OfferReply.newBuilder()
              .setDisk(
                  describe(ownership.owned(), move, cached.demandHistory())
                      .setClaimed(claim != null)
                      .setImageReport(imageReport()))
              .build();
        });
  }

  private @Nullable AgentAddress elsewhere() throws IOException {
    return switch (ownership.stored().state()) {
      case Away away -> away.owner();
      case OwnershipState.Awaiting awaiting -> awaiting.move().peer();
      default -> null;
    };
  }

  private static OfferedDisk.Builder describe(
      StoredDisk disk, MoveAttempt move, byte[] demandHistory) throws IOException {
    return OfferedDisk.newBuilder()
        .setId(disk.id().toString())
        .setEpoch(move.epoch())
        .setDemandHistory(ByteString.copyFrom(demandHistory))
        .setSizeBytes(disk.sizeBytes())
        .setSpec(ByteString.copyFrom(VersionedJson.encode(disk.spec())));
  }

  private ByteString imageReport() throws IOException {
    return ByteString.copyFrom(VersionedJson.encode(served.image.guard().report()));
  }

  public void refuseIfInUse() throws StorageException {
    if (served.export.isInUse()) {
      throw inUse();
    }
  }

  public StorageException inUse() {
    return new StorageException(
        Kind.IN_USE,
        "disk %s is in use on agent %s; stop its VM there, or migrate it"
            .formatted(ownership.name(), fleet.name()));
  }

  /**
   * Gets an old offer out of the way. If a VM is using it, the offer stands; or, if that VM has
   * left this host and is now {@code migratingOn}, its handover is completed.
   */
  public void clearOffer(boolean migratingOn) throws IOException {
    if (!(ownership.state() instanceof Offering offering)) {
      return;
    }
    MoveAttempt move = offering.move();
    Expectation there = Expectation.getDefaultInstance();
    try {
      there = fleet.peer(move.peer()).check(move.ref());
    } catch (LinkException e) {
      if (offering.released()) {
        throw move.inProgress();
      }
    }
    if (!there.getInUse()) {
      withdraw(move.ref());
    } else if (migratingOn && !served.export.isInUse()) {
      fleet.peer(move.peer()).take(move.ref());
    } else {
      throw move.inProgress();
    }
  }

  public MoveStanding inquire(MoveRef ref) throws IOException {
    StoredDisk disk = ownership.find();
    MoveStanding.Builder standing = MoveStanding.newBuilder();
    CachedDisk open = served.export.cached();
    if (disk != null && disk.state() instanceof Offering offering && offering.move().is(ref)) {
      return standing
          .setState(
              offering.released()
                  ? MoveStanding.State.STATE_RELEASED
                  : MoveStanding.State.STATE_OFFERED)
          .setDirtyBytes(open == null ? 0 : open.stats().dirtyBytes())
          .build();
    }
    boolean granted = disk != null && disk.frozenLayerOf(ref) != null;
    return standing
        .setState(granted ? MoveStanding.State.STATE_GRANTED : MoveStanding.State.STATE_GONE)
        .build();
  }

  private @Nullable Offering offering(MoveRef ref) {
    return ownership.state() instanceof Offering offering && offering.move().is(ref)
        ? offering
        : null;
  }

  public MoveStanding withdraw(MoveRef ref) throws IOException {
    if (offering(ref) != null) {
      ownership.locked(
          () -> {
            if (offering(ref) instanceof Offering offering) {
              OutgoingCache outgoing = outgoingCaches.of(ref);
              ownership.apply(new CancelOffer(offering.move()));
              outgoing.end(Phase.CANCELLED);
              LOG.info("disk {} stays here: its move was cancelled", ownership.name());
            }
          });
    }
    return inquire(ref);
  }

  public ForwardReply forward(ForwardRequest request) throws IOException {
    long offset = request.getOffset();
    int length = request.getLength();
    // Take the device before checking the offer. In the other order, the disk could leave and
    // come back in between, and the read would get data of a later epoch.
    GuestDevice device = served.export.device();
    if (offering(request.getMove()) == null) {
      return ForwardReply.getDefaultInstance();
    }
    if (device == null) {
      throw new StorageException(Kind.SHUT_DOWN, "disk " + ownership.name() + " is not open yet");
    }
    if ((offset | length) < 0
        || (offset | length) % BlockDevice.SECTOR_BYTES != 0
        || length > MAX_FORWARD_BYTES
        || offset > device.size() - length) {
      throw new StorageException(Kind.INVALID, "bad range: " + length + " bytes at " + offset);
    }
    byte[] data = new byte[length];
    try {
      device.read(offset, MemorySegment.ofArray(data));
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

  public Handover grant(GrantRequest request) throws IOException {
    MoveRef ref = request.getMove();
    // A repeat takes no lock: this host may by now be calling the same agent with the lock held.
    if (offering(ref) == null) {
      return repeat(ref);
    }
    return ownership.query(
        () -> {
          Offering offering = offering(ref);
          return offering == null ? repeat(ref) : handOver(offering.move(), request.getIdleOnly());
        });
  }

  private Handover handOver(MoveAttempt move, boolean idleOnly) throws IOException {
    if (idleOnly) {
      refuseIfInUse();
    }
    CachedDisk cached = served.serve();
    // Dirty blocks left on this host would have no replica, so a replicated disk drains first.
    boolean drains =
        move.strategy() == Strategy.DRAIN || ownership.owned().options().replicas() > 0;
    GuestDevice device = served.export.liveDevice();
    if (drains) {
      LastDrain.run(cached, device.mirror());
    }
    OutgoingCache outgoing = outgoingCaches.of(move.ref());
    IncomingCache arrival = ownership.owned().arrival() == null ? null : served.incoming.latest();
    long startNs = clock.nowNs();
    device.hold();
    Handover handover;
    StoredDisk away;
    try {
      if (drains) {
        LastDrain.run(cached, device.mirror());
      }
      if (device.mirror() instanceof Mirror mirror) {
        mirror.handOver();
      }
      served.image.guard().beginHandover();
      cached.freeze();
      StoredDisk disk = ownership.owned();
      SectorRuns dirty = OutgoingCache.dirtySectors(cached);
      Loans inherited = arrival == null ? null : arrival.loans();
      Handover.Builder grant =
          handover(disk, outgoing, dirty, inherited, cached.demandHistory()).toBuilder();
      grant.getDiskBuilder().setImageReport(imageReport());
      handover = grant.build();
      statsAtHandover = served.export.withEarlierCounters(cached.stats());
      ownership.apply(new Grant(move, dirty.getBlocks() > 0));
      away = ownership.stored();
      outgoing.serveFrom(away.frozenLayers().getLast(), cached, clock.nowNs() - startNs);
    } catch (IOException | RuntimeException e) {
      // No grant has left, so this host is still the owner. The next request reopens the disk.
      BestEffort.close(cached);
      throw e;
    }
    device.shutFlushed("disk " + ownership.name() + " has moved to agent " + move.peer().name());
    if (arrival != null) {
      arrival.stop();
    }
    ownership.publishOwner(away);
    LOG.info("disk {} is handed over to agent {}", ownership.name(), move.peer().name());
    return handover;
  }

  /**
   * Makes the same grant again. The destination frees blocks only once it has stored the grant, so
   * the frozen layer is still whole.
   */
  private synchronized Handover repeat(MoveRef ref) throws IOException {
    StoredDisk disk = ownership.find();
    FrozenLayer frozenLayer = disk == null ? null : disk.frozenLayerOf(ref);
    if (disk == null || frozenLayer == null) {
      return Handover.getDefaultInstance();
    }
    OutgoingCache outgoing = outgoingCaches.of(ref);
    AtomicReference<SectorRuns> dirty = new AtomicReference<>(SectorRuns.getDefaultInstance());
    if (frozenLayer.wasDirty()) {
      outgoing.use(layer -> dirty.set(OutgoingCache.dirtySectors(layer)));
    }
    Loans inherited =
        frozenLayer.hadLoans()
            ? storage
                .state()
                .loadLoans(ownership.name(), frozenLayer.move().epoch(), disk.sizeBytes())
            : null;
    return handover(disk, outgoing, dirty.get(), inherited, new byte[0]);
  }

  private Handover handover(
      StoredDisk disk,
      OutgoingCache outgoing,
      SectorRuns dirty,
      @Nullable Loans inherited,
      byte[] demandHistory)
      throws IOException {
    MoveAttempt move = outgoing.move();
    LoanList.Builder loans =
        LoanList.newBuilder()
            .addLoans(move.withPeer(fleet.self()).lender().toBuilder().setSectors(dirty));
    if (inherited != null) {
      loans.mergeFrom(inherited.without(SectorMap.decode(dirty, disk.sizeBytes())));
    }
    Handover.Builder handover =
        Handover.newBuilder()
            .setDisk(describe(disk, move, demandHistory))
            .setLoans(loans)
            .setMayBeDirty(disk.mayBeDirty());
    outgoing.describeOverwrites(handover);
    return handover.build();
  }

  /** Asks the destination to take a released disk, or ends an offer that it has forgotten. */
  public void push(MoveAttempt move) throws IOException {
    try {
      fleet.peer(move.peer()).take(move.ref());
    } catch (StorageException e) {
      if (e.kind() != Kind.NOT_FOUND) {
        throw e;
      }
      withdraw(move.ref());
    }
  }
}
