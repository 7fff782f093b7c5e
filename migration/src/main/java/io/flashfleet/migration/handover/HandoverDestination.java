package io.flashfleet.migration.handover;

import io.flashfleet.migration.HostSettings;
import io.flashfleet.migration.MoveOptions;
import io.flashfleet.migration.Strategy;
import io.flashfleet.migration.image.DiskUse;
import io.flashfleet.migration.image.ImageChange;
import io.flashfleet.migration.image.ImageRecord;
import io.flashfleet.migration.image.ImageReport;
import io.flashfleet.migration.image.KnownImage;
import io.flashfleet.migration.image.WriteLease;
import io.flashfleet.migration.incoming.IncomingCache;
import io.flashfleet.migration.ownership.AgentAddress;
import io.flashfleet.migration.ownership.DiskOwnership;
import io.flashfleet.migration.ownership.Fleet;
import io.flashfleet.migration.ownership.LocalStorage;
import io.flashfleet.migration.ownership.MoveAttempt;
import io.flashfleet.migration.ownership.OwnershipEvent.Expect;
import io.flashfleet.migration.ownership.OwnershipEvent.Granted;
import io.flashfleet.migration.ownership.OwnershipEvent.OfferGone;
import io.flashfleet.migration.ownership.OwnershipEvent.Withdraw;
import io.flashfleet.migration.ownership.OwnershipState;
import io.flashfleet.migration.ownership.OwnershipState.Awaiting;
import io.flashfleet.migration.ownership.OwnershipState.Away;
import io.flashfleet.migration.ownership.OwnershipState.Expecting;
import io.flashfleet.migration.ownership.OwnershipState.Withdrawing;
import io.flashfleet.migration.ownership.StoredDisk;
import io.flashfleet.migration.registry.AgentInfo;
import io.flashfleet.migration.registry.Ownership;
import io.flashfleet.migration.serving.DiskOpener;
import io.flashfleet.migration.serving.ImageStore;
import io.flashfleet.migration.serving.ServedDisk;
import io.flashfleet.migration.state.Claim;
import io.flashfleet.migration.state.DiskSpec;
import io.flashfleet.migration.state.VersionedJson;
import io.flashfleet.migration.transfer.BestEffort;
import io.flashfleet.migration.transfer.Clock;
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
public record HandoverDestination(
    DiskOwnership ownership,
    ServedDisk served,
    HostSettings settings,
    LocalStorage storage,
    ImageStore images,
    Fleet fleet,
    Clock clock) {
  private static final Logger LOG = LoggerFactory.getLogger(HandoverDestination.class);
  private static final int MAX_REFERRALS = 16;
  private static final String OTHER_SIZE =
      ". It has another size here. If it has only grown, stop the VM, and start it once on that agent";

  /** Leaves this host owning the disk or expecting it. */
  public void expect(@Nullable AgentAddress owner, MoveOptions options, boolean idleOnly)
      throws IOException {
    resolve();
    StoredDisk disk = ownership.find();
    if (disk != null && (disk.isOwner() || disk.state() instanceof Expecting)) {
      return;
    }

    OfferRequest request =
        OfferRequest.newBuilder()
            .setDisk(name())
            .setMoveId(fleet.newId().toString())
            .setDestination(fleet.self().encode())
            .setStrategy(
                Objects.requireNonNullElse(options.strategy(), settings.strategy()).encode())
            .setRateBytesPerSecond(
                RateLimit.checked(
                    Objects.requireNonNullElse(options.rate(), settings.migrationRate())))
            .setIdleOnly(idleOnly)
            .build();
    AgentAddress asked = owner == null ? lookUpOwner() : owner;
    for (int referrals = 0; referrals < MAX_REFERRALS; referrals++) {
      if (asked.name().equals(settings.name()) && ownership.state() instanceof Away away) {
        asked = away.owner();
      }
      OfferReply reply = fleet.peer(asked).offer(request);
      if (reply.hasDisk()) {
        accept(asked, request, reply.getDisk());
        return;
      }
      asked = AgentAddress.of(reply.getMovedTo());
    }
    throw new StorageException(
        Kind.IN_USE, "disk " + name() + " is between two owners; try again in a moment");
  }

  private AgentAddress lookUpOwner() throws IOException {
    AgentAddress successor = ownership.state() instanceof Away away ? away.owner() : null;
    if (successor != null && !fleet.registry().isConnected()) {
      return successor;
    }
    Optional<Ownership> ownership = fleet.registry().ownerOf(name());
    if (ownership.isEmpty()) {
      throw new StorageException(
          Kind.NOT_FOUND, "no agent has a disk " + name() + "; attach it with `disk attach`");
    }
    String owner = ownership.get().owner();
    return new AgentAddress(
        owner, fleet.registry().agent(owner).map(AgentInfo::address).orElse(""));
  }

  private void accept(AgentAddress source, OfferRequest request, OfferedDisk offered)
      throws IOException {
    Strategy strategy = Strategy.of(request.getStrategy());
    MoveAttempt move =
        new MoveAttempt(
            request.getMoveId(),
            name(),
            offered.getEpoch(),
            source,
            strategy,
            request.getRateBytesPerSecond());
    try {
      DiskSpec spec = specOf(offered);
      UUID id = UUID.fromString(offered.getId());
      checkFit(spec, id, offered, source);
      Expect expect = new Expect(move, spec, id, offered.getSizeBytes(), storage.cache().id());
      StoredDisk disk = ownership.preview(expect);
      // The source is still writing the image, so accept any version until the grant brings one.
      ImageReport report =
          Objects.requireNonNullElse(
              reportOf(offered), new ImageReport(ImageRecord.blank(id), WriteLease.NONE));
      receive(disk, report.record(), WriteLease.UNBOUNDED);
      served.image.state.update(id, record -> record);
      ownership.apply(expect);
    } catch (IOException e) {
      BestEffort.run(name(), () -> fleet.peer(source).withdraw(move.ref()));
      throw e;
    }
    served.demand.receive(offered.getDemandHistory().toByteArray());
    LOG.info("disk {} is expected from agent {}", name(), source.name());
    prepare(move);
  }

  private DiskSpec specOf(OfferedDisk offered) throws IOException {
    DiskSpec spec =
        VersionedJson.decode(
            offered.getSpec().toByteArray(), DiskSpec.class, "the offer of " + name());
    if (!spec.name().equals(name())) {
      throw new StorageException(
          Kind.INVALID, "disk " + spec.name() + " was offered for " + name());
    }
    return spec;
  }

  /** Finds out now whatever would keep this host from serving the disk after the handover. */
  private void checkFit(DiskSpec spec, UUID id, OfferedDisk offered, AgentAddress source)
      throws IOException {
    images.check(spec);
    Claim claim = Claim.read(spec.image());
    if (claim == null ? offered.getClaimed() : !claim.id().equals(id)) {
      throw new StorageException(
          Kind.INVALID,
          "%s is not the same file here as on agent %s; mount the same shared storage on both"
              .formatted(spec.image(), source.name()));
    }
    if (reportOf(offered) instanceof ImageReport report) {
      requireSameLayers(report.layers(), images.examineChain(spec), source);
    }
    Fingerprint top = images.examine(spec.image());
    if (top.isKnownOnlyByName()
        && images.peekSize(spec).orElse(offered.getSizeBytes()) != offered.getSizeBytes()) {
      throw notTheSame(top, source, OTHER_SIZE);
    }
    if (storage.cache().failure() != null) {
      throw new StorageException(
          Kind.IO,
          "the flash of agent %s has failed; mend it and restart the agent, or choose another host"
              .formatted(fleet.name()));
    }
  }

  private static void requireSameLayers(
      List<Fingerprint> there, List<Fingerprint> here, AgentAddress source)
      throws StorageException {
    for (int depth = 0; depth < here.size(); depth++) {
      if (there.size() != here.size()
          || !ImageChange.isSameOnBothHosts(there.get(depth), here.get(depth), depth > 0)) {
        throw notTheSame(
            here.get(depth),
            source,
            !here.get(depth).hasVersion()
                ? OTHER_SIZE
                : depth > 0 ? ", or copy the base with `cp -p`" : "");
      }
    }
  }

  private static StorageException notTheSame(Fingerprint here, AgentAddress source, String detail) {
    return new StorageException(
        Kind.INVALID,
        "%s is not the same image here as on agent %s; give both hosts the same shared storage under that name%s"
            .formatted(here.name(), source.name(), detail));
  }

  private @Nullable ImageReport reportOf(OfferedDisk offered) throws IOException {
    return offered.getImageReport().isEmpty()
        ? null
        : VersionedJson.decode(
            offered.getImageReport().toByteArray(), ImageReport.class, "the offer of " + name());
  }

  /** Takes over what the source knew of the image. Its clients and VM are not this host's. */
  private void receive(StoredDisk disk, ImageRecord there, WriteLease lease) {
    DiskUse use =
        there.use().handsBack() && !there.use().hasVm() ? DiskUse.NONE.handingBack() : DiskUse.NONE;
    KnownImage known =
        there.known() instanceof KnownImage seen ? disk.knownAs(seen.layers()) : null;
    served.image.state.receive(
        new ImageReport(
            new ImageRecord(
                disk.id(), known, use.withClient(served.image.hasClients()), there.registeredKey()),
            lease));
  }

  /** Starts the pre-copy and exports the disk, if that has not been done. */
  public IncomingCache prepare(MoveAttempt move) throws IOException {
    IncomingCache before = served.incoming.latest();
    IncomingCache arrival = served.incoming.of(move);
    if (arrival != before) {
      arrival.beginPreCopy(ownership.stored(), served.demand::restore);
    }
    served.export.publish();
    return arrival;
  }

  /** Asks the source how the move stands, and acts on its answer. */
  public void resolve() throws IOException {
    if (ownership.state() instanceof Awaiting awaiting) {
      follow(awaiting.move(), ask(awaiting));
    }
  }

  /** Asks the source how the move stands, or to end it. This alone needs no lock. */
  public MoveStanding ask(Awaiting awaiting) throws IOException {
    MoveAttempt move = awaiting.move();
    return awaiting instanceof Withdrawing
        ? fleet.peer(move.peer()).withdraw(move.ref())
        : fleet.peer(move.peer()).inquire(move.ref());
  }

  /** Acts on what the source has said, unless the move has ended since. */
  public void follow(MoveAttempt move, MoveStanding standing) throws IOException {
    if (!(ownership.state() instanceof Awaiting awaiting)
        || !awaiting.move().id().equals(move.id())) {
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
  public boolean take(Awaiting awaiting, boolean idleOnly) throws IOException {
    MoveAttempt move = awaiting.move();
    IncomingCache arrival = prepare(move);
    long startNs = clock.nowNs();
    arrival.haltPreCopy();
    Handover handover =
        fleet
            .peer(move.peer())
            .grant(GrantRequest.newBuilder().setMove(move.ref()).setIdleOnly(idleOnly).build());
    if (!handover.hasDisk()) {
      giveUp(move);
      return false;
    }
    OfferedDisk sent = handover.getDisk();
    Granted granted =
        new Granted(
            move,
            specOf(sent),
            sent.getSizeBytes(),
            storage.cache().id(),
            handover.getMayBeDirty());
    StoredDisk disk = ownership.preview(granted);
    served.demand.receive(sent.getDemandHistory().toByteArray());
    arrival.accept(disk, handover);
    if (reportOf(sent) instanceof ImageReport report) {
      receive(disk, report.record(), report.lease());
    }
    ownership.apply(granted);
    ownership.publishOwner(disk);
    served.serve(DiskOpener.Occasion.HANDOVER);
    long pauseNs = clock.nowNs() - startNs;
    arrival.notePause(pauseNs);
    LOG.info(
        "disk {} is taken from agent {} in {} ms", name(), move.peer().name(), pauseNs / 1000000);
    return true;
  }

  /** Takes a disk that the source has released, unless the move is being cancelled here. */
  public void answerRelease(Awaiting awaiting) throws IOException {
    if (awaiting instanceof Withdrawing) {
      resolve();
    } else {
      take(awaiting, false);
    }
  }

  /** Takes a disk that is not in use, or leaves things as they were. */
  public void takeIdle(@Nullable AgentAddress owner, MoveOptions options) throws IOException {
    OwnershipState before = ownership.state();
    expect(owner, options, true);
    if (!(ownership.state() instanceof Expecting expecting)) {
      return;
    }
    try {
      if (!take(expecting, true)) {
        throw cancelled(name());
      }
    } catch (IOException e) {
      if (!expecting.equals(before)) {
        BestEffort.run(name(), this::withdraw);
      }
      throw e;
    }
  }

  /** Cancels the move. If the source cannot be reached, that is finished in the background. */
  public void withdraw() throws IOException {
    if (ownership.state() instanceof Awaiting awaiting) {
      ownership.apply(new Withdraw(awaiting.move()));
      try {
        resolve();
      } catch (LinkException e) {
        LOG.warn("disk {}: the move will be cancelled later: {}", name(), e.getMessage());
      }
    }
  }

  private void giveUp(MoveAttempt move) throws IOException {
    StoredDisk disk = ownership.stored();
    served.shut(Kind.NOT_PERMITTED, String.valueOf(cancelled(name()).getMessage()));
    storage.forgetLayer(disk.layer());
    if (disk.frozenLayers().isEmpty()) {
      served.erase(new OfferGone(move));
    } else {
      ownership.apply(new OfferGone(move));
    }
    LOG.info("disk {} stays on agent {}: its move was cancelled", name(), move.peer().name());
  }

  static StorageException cancelled(String disk) {
    return new StorageException(Kind.NOT_PERMITTED, "the move of disk " + disk + " was cancelled");
  }

  private String name() {
    return ownership.name();
  }
}
