package io.flashfleet.migration;

import io.flashfleet.migration.Tenure.Awaiting;
import io.flashfleet.migration.Tenure.Away;
import io.flashfleet.migration.Tenure.Expecting;
import io.flashfleet.migration.Tenure.Owning;
import io.flashfleet.migration.Tenure.Withdrawing;
import io.flashfleet.migration.image.DiskUse;
import io.flashfleet.migration.image.ImageChange;
import io.flashfleet.migration.image.ImageRecord;
import io.flashfleet.migration.image.ImageReport;
import io.flashfleet.migration.image.KnownImage;
import io.flashfleet.migration.image.WriteLease;
import io.flashfleet.migration.registry.AgentInfo;
import io.flashfleet.migration.registry.Ownership;
import io.flashfleet.migration.state.Claim;
import io.flashfleet.migration.state.DiskSpec;
import io.flashfleet.migration.state.VersionedJson;
import io.flashfleet.migration.transfer.LinkException;
import io.flashfleet.migration.transfer.RateLimit;
import io.flashfleet.storage.Fingerprint;
import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.StorageException.Kind;
import io.flashfleet.v1.GrantRequest;
import io.flashfleet.v1.Handover;
import io.flashfleet.v1.MoveStanding;
import io.flashfleet.v1.OfferReply;
import io.flashfleet.v1.OfferRequest;
import io.flashfleet.v1.OfferedDisk;
import java.io.IOException;
import java.util.List;
import java.util.Objects;
import java.util.Optional;
import java.util.UUID;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * The destination's half of a handover, which drives it: it asks for an offer, and then for the
 * grant or for the offer's end. Callers hold the control lock.
 */
final class Destination {
  private static final Logger LOG = LoggerFactory.getLogger(Destination.class);
  private static final int MAX_REFERRALS = 16;

  private final LocalDisk local;
  private final HostParts host;
  private final String name;

  Destination(LocalDisk local, HostParts host) {
    this.local = local;
    this.host = host;
    name = local.name();
  }

  /** Leaves this host owning the disk or expecting it. */
  void expect(@Nullable Agent owner, MoveOptions options, boolean idleOnly) throws IOException {
    resolve();
    StoredDisk disk = local.find();
    if (disk != null && (disk.isOwner() || disk.tenure() instanceof Expecting)) {
      return;
    }
    HostSettings settings = host.settings();
    OfferRequest request =
        OfferRequest.newBuilder()
            .setDisk(name)
            .setMoveId(UUID.randomUUID().toString())
            .setDestination(host.self().encode())
            .setStrategy(
                Objects.requireNonNullElse(options.strategy(), settings.strategy()).encode())
            .setRateBytesPerSecond(
                RateLimit.checked(
                    Objects.requireNonNullElse(options.rate(), settings.migrationRate())))
            .setIdleOnly(idleOnly)
            .build();
    Agent asked = owner == null ? lookUpOwner() : owner;
    for (int referrals = 0; referrals < MAX_REFERRALS; referrals++) {
      if (asked.name().equals(settings.name()) && local.tenure() instanceof Away away) {
        asked = away.owner();
      }
      OfferReply reply = host.peer(asked).offer(request);
      if (reply.hasDisk()) {
        accept(asked, request, reply.getDisk());
        return;
      }
      asked = Agent.of(reply.getMovedTo());
    }
    throw new StorageException(
        Kind.IN_USE, "disk " + name + " is between two owners; try again in a moment");
  }

  private Agent lookUpOwner() throws IOException {
    Agent successor = local.tenure() instanceof Away away ? away.owner() : null;
    if (successor != null && !host.registry().isConnected()) {
      return successor;
    }
    Optional<Ownership> ownership = host.registry().ownerOf(name);
    if (ownership.isEmpty()) {
      throw new StorageException(
          Kind.NOT_FOUND, "no agent has a disk " + name + "; attach it with `disk attach`");
    }
    String owner = ownership.get().owner();
    return new Agent(owner, host.registry().agent(owner).map(AgentInfo::address).orElse(""));
  }

  private void accept(Agent source, OfferRequest request, OfferedDisk offered) throws IOException {
    Strategy strategy = Strategy.of(request.getStrategy());
    Move move =
        new Move(
            request.getMoveId(),
            name,
            offered.getEpoch(),
            source,
            strategy,
            request.getRateBytesPerSecond());
    try {
      DiskSpec spec = specOf(offered);
      UUID id = UUID.fromString(offered.getId());
      checkFit(spec, id, offered, source);
      StoredDisk before = local.find();
      StoredDisk disk =
          new StoredDisk(
              spec,
              id,
              offered.getSizeBytes(),
              move.epoch() + 1,
              new Expecting(move),
              host.cache().id(),
              false,
              null,
              before == null ? List.of() : before.debts());
      // The source goes on writing, so for now only the identities hold.
      ImageReport report =
          Objects.requireNonNullElse(
              reportOf(offered), new ImageReport(ImageRecord.blank(id), WriteLease.NONE));
      receive(disk, report.record(), WriteLease.UNBOUNDED);
      local.image.state.update(id, record -> record);
      local.save(disk);
    } catch (IOException e) {
      new Retry(host.clock(), name).attempt(() -> host.peer(source).withdraw(move.ref()));
      throw e;
    }
    local.demand.receive(offered.getDemandHistory().toByteArray());
    LOG.info("disk {} is expected from agent {}", name, source.name());
    prepare(move);
  }

  private DiskSpec specOf(OfferedDisk offered) throws IOException {
    DiskSpec spec =
        VersionedJson.decode(
            offered.getSpec().toByteArray(), DiskSpec.class, "the offer of " + name);
    if (!spec.name().equals(name)) {
      throw new StorageException(Kind.INVALID, "disk " + spec.name() + " was offered for " + name);
    }
    return spec;
  }

  /** Finds out now whatever would keep this host from serving the disk after the handover. */
  private void checkFit(DiskSpec spec, UUID id, OfferedDisk offered, Agent source)
      throws IOException {
    host.images().check(spec);
    Claim claim = Claim.read(spec.image());
    if (claim == null ? offered.getClaimed() : !claim.id().equals(id)) {
      throw new StorageException(
          Kind.INVALID,
          "%s is not the same file here as on agent %s; mount the same shared storage on both"
              .formatted(spec.image(), source.name()));
    }
    if (reportOf(offered) instanceof ImageReport report) {
      requireSameLayers(report.layers(), host.images().examineChain(spec), source);
    }
    Fingerprint top = host.images().examine(spec.image());
    if (top.isKnownOnlyByName()
        && host.images().peekSize(spec).orElse(offered.getSizeBytes()) != offered.getSizeBytes()) {
      throw notTheSame(top, source, ". It has another size here");
    }
    if (host.cache().failure() != null) {
      throw new StorageException(
          Kind.IO,
          "the flash of agent %s has failed; mend it and restart the agent, or choose another host"
              .formatted(host.settings().name()));
    }
  }

  private static void requireSameLayers(
      List<Fingerprint> there, List<Fingerprint> here, Agent source) throws StorageException {
    for (int depth = 0; depth < here.size(); depth++) {
      if (there.size() != here.size()
          || !ImageChange.isSameOnBothHosts(there.get(depth), here.get(depth), depth > 0)) {
        throw notTheSame(
            here.get(depth), source, depth > 0 ? ", or copy the base with `cp -p`" : "");
      }
    }
  }

  private static StorageException notTheSame(Fingerprint here, Agent source, String detail) {
    return new StorageException(
        Kind.INVALID,
        "%s is not the same image here as on agent %s; give both hosts the same shared storage under that name%s"
            .formatted(here.name(), source.name(), detail));
  }

  private @Nullable ImageReport reportOf(OfferedDisk offered) throws IOException {
    return offered.getImageReport().isEmpty()
        ? null
        : VersionedJson.decode(
            offered.getImageReport().toByteArray(), ImageReport.class, "the offer of " + name);
  }

  /** Takes over what the source knew of the image. Its clients and VM are not this host's. */
  private void receive(StoredDisk disk, ImageRecord there, WriteLease lease) {
    DiskUse use =
        there.use().handsBack() && !there.use().hasVm() ? DiskUse.NONE.handingBack() : DiskUse.NONE;
    KnownImage known =
        there.known() instanceof KnownImage seen ? disk.knownAs(seen.layers()) : null;
    local.image.state.receive(
        new ImageReport(
            new ImageRecord(
                disk.id(), known, use.withClient(local.image.hasClients()), there.registeredKey()),
            lease));
  }

  /** Starts the pre-copy and exports the disk, if that has not been done. */
  Arrival prepare(Move move) throws IOException {
    Arrival before = local.arrival();
    Arrival arrival = local.arrivalOf(move);
    if (arrival != before) {
      arrival.beginPreCopy(local.stored(), local.demand);
    }
    local.export();
    return arrival;
  }

  /** Asks the source how the move stands, and acts on its answer. */
  void resolve() throws IOException {
    if (local.tenure() instanceof Awaiting awaiting) {
      follow(awaiting.move(), ask(awaiting));
    }
  }

  /** Asks the source how the move stands, or to end it. This alone needs no lock. */
  MoveStanding ask(Awaiting awaiting) throws IOException {
    Move move = awaiting.move();
    return awaiting instanceof Withdrawing
        ? host.peer(move.peer()).withdraw(move.ref())
        : host.peer(move.peer()).inquire(move.ref());
  }

  /** Acts on what the source has said, unless the move has ended since. */
  void follow(Move move, MoveStanding standing) throws IOException {
    if (!(local.tenure() instanceof Awaiting awaiting) || !awaiting.move().id().equals(move.id())) {
      return;
    }
    switch (standing.getState()) {
      case STATE_OFFERED -> prepare(move).noteSourceDirtyBytes(standing.getDirtyBytes());
      case STATE_RELEASED, STATE_GRANTED -> take(awaiting, false);
      case STATE_GONE -> giveUp(move);
      default ->
          throw new StorageException(
              Kind.UNSUPPORTED,
              "agent " + move.peer().name() + " runs a newer release; upgrade Flashfleet here");
    }
  }

  /** Asks for the grant. Returns false if the offer is gone. */
  boolean take(Awaiting awaiting, boolean idleOnly) throws IOException {
    Move move = awaiting.move();
    Arrival arrival = prepare(move);
    long startNs = host.clock().nowNs();
    arrival.haltPreCopy();
    Handover handover =
        host.peer(move.peer())
            .grant(GrantRequest.newBuilder().setMove(move.ref()).setIdleOnly(idleOnly).build());
    if (!handover.hasDisk()) {
      giveUp(move);
      return false;
    }
    StoredDisk disk =
        local
            .stored()
            .withSpec(specOf(handover.getDisk()), handover.getDisk().getSizeBytes())
            .withTenure(new Owning(awaiting instanceof Withdrawing))
            .withFlash(host.cache().id())
            .withMayBeDirty(handover.getMayBeDirty())
            .withArrival(move);
    local.demand.receive(handover.getDisk().getDemandHistory().toByteArray());
    arrival.accept(disk, handover);
    if (reportOf(handover.getDisk()) instanceof ImageReport report) {
      receive(disk, report.record(), report.lease());
    }
    local.save(disk);
    host.registry().publish(name, new Ownership(host.settings().name(), disk.epoch()));
    local.serve(DiskOpener.Occasion.HANDOVER);
    long pauseNs = host.clock().nowNs() - startNs;
    arrival.notePause(pauseNs);
    LOG.info(
        "disk {} is taken from agent {} in {} ms", name, move.peer().name(), pauseNs / 1000000);
    return true;
  }

  /** Takes a disk that the source has released, unless the move is being cancelled here. */
  void answerRelease(Awaiting awaiting) throws IOException {
    if (awaiting instanceof Withdrawing) {
      resolve();
    } else {
      take(awaiting, false);
    }
  }

  /** Takes a disk that is not in use, or leaves things as they were. */
  void takeIdle(@Nullable Agent owner, MoveOptions options) throws IOException {
    Tenure before = local.tenure();
    expect(owner, options, true);
    if (!(local.tenure() instanceof Expecting expecting)) {
      return;
    }
    try {
      if (!take(expecting, true)) {
        throw cancelled(name);
      }
    } catch (IOException e) {
      if (!expecting.equals(before)) {
        new Retry(host.clock(), name).attempt(this::withdraw);
      }
      throw e;
    }
  }

  /** Cancels the move. If the source cannot be reached, that is finished in the background. */
  void withdraw() throws IOException {
    if (local.tenure() instanceof Awaiting awaiting) {
      local.save(local.stored().withTenure(new Withdrawing(awaiting.move())));
      try {
        resolve();
      } catch (LinkException e) {
        LOG.warn("disk {}: the move will be cancelled later: {}", name, e.getMessage());
      }
    }
  }

  private void giveUp(Move move) throws IOException {
    StoredDisk disk = local.stored();
    local.shut(Kind.NOT_PERMITTED, String.valueOf(cancelled(name).getMessage()));
    host.forgetLayer(disk.layer());
    if (disk.debts().isEmpty()) {
      local.erase();
    } else {
      local.save(disk.withTenure(new Away(move.peer())).withEpoch(move.epoch()));
    }
    LOG.info("disk {} stays on agent {}: its move was cancelled", name, move.peer().name());
  }

  static StorageException cancelled(String disk) {
    return new StorageException(Kind.NOT_PERMITTED, "the move of disk " + disk + " was cancelled");
  }
}
