package io.flashfleet.migration.takeover;

import io.flashfleet.migration.TakeoverOptions;
import io.flashfleet.migration.image.ChainComparison;
import io.flashfleet.migration.image.ImageChange;
import io.flashfleet.migration.image.ImageReport;
import io.flashfleet.migration.image.RegisteredClaims;
import io.flashfleet.migration.image.WriteLease;
import io.flashfleet.migration.lifecycle.Attachment;
import io.flashfleet.migration.ownership.DiskOwnership;
import io.flashfleet.migration.ownership.Fleet;
import io.flashfleet.migration.ownership.LocalStorage;
import io.flashfleet.migration.ownership.OwnershipEvent.Attach;
import io.flashfleet.migration.ownership.OwnershipEvent.Superseded;
import io.flashfleet.migration.ownership.OwnershipEvent.TakeOver;
import io.flashfleet.migration.ownership.OwnershipState;
import io.flashfleet.migration.ownership.StoredDisk;
import io.flashfleet.migration.registry.Ownership;
import io.flashfleet.migration.replica.Roster;
import io.flashfleet.migration.replica.Salvage;
import io.flashfleet.migration.serving.ImageRemedies;
import io.flashfleet.migration.serving.ImageStore;
import io.flashfleet.migration.serving.ServedDisk;
import io.flashfleet.migration.state.Claim;
import io.flashfleet.migration.state.ClaimState.Dirty;
import io.flashfleet.migration.state.ClaimState.Lifted;
import io.flashfleet.migration.state.ClaimState.TakingOver;
import io.flashfleet.migration.state.DiskSpec;
import io.flashfleet.migration.transfer.BestEffort;
import io.flashfleet.migration.transfer.Clock;
import io.flashfleet.storage.Image;
import io.flashfleet.storage.ImageBackend.Access;
import io.flashfleet.storage.Images.ContainerFilter;
import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.StorageException.Kind;
import java.io.IOException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.function.LongConsumer;
import java.util.stream.LongStream;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Takes a disk from an owner that is gone, and gives one up that was taken from this host. Callers
 * hold the control lock.
 *
 * <p>The disk gets a new id, so that no host which knew it before, at any epoch, will write the
 * image again. Until the image is complete the claim only says who is taking over. That stops a
 * former owner which is running, but lets one come back to its dirty data if the copy never ends.
 */
public record Takeover(
    DiskOwnership ownership,
    ServedDisk served,
    Attachment attachment,
    LocalStorage storage,
    ImageStore images,
    Fleet fleet,
    Clock clock) {
  private static final Logger LOG = LoggerFactory.getLogger(Takeover.class);

  /** One epoch is skipped: the lost owner may have granted it, and only those two hosts know. */
  private static final int EPOCHS_AHEAD = 2;

  /** How long an owner that is merely restarting has, to lock its image again. */
  private static final long GRACE_NS = Duration.ofSeconds(5).toNanos();

  /**
   * Takes the disk, or just serves it if this host has all of it.
   *
   * @param hints the disk's image and options, as the replicas on this host have recorded them
   * @param mayWait false for a journal device, since the takeover of its disk has already waited
   */
  public void run(
      List<DiskSpec> hints, TakeoverOptions options, boolean mayWait, LongConsumer remainingBytes)
      throws IOException {
    storage.refuseIfFlashFailed();
    StoredDisk before = ownership.find();
    boolean wasOwner = !yieldIfSuperseded() && before != null && before.isOwner();
    if (before != null
        && wasOwner
        && (!before.mayBeDirty() || before.flash().equals(storage.cache().id()))) {
      serveOwnCopy(before, options.isFenced());
      return;
    }
    refuseIfAVmWouldGoOn();
    DiskSpec found = locate(before, hints);
    if (!Claim.isPossible(found.image()) && !(options.isFenced() && options.discardsDirty())) {
      throw new StorageException(
          Kind.NOT_PERMITTED,
          "%s has no claim beside it, so nothing shows that the owner of disk %s is off or had no dirty data. Switch that host off, wipe its flash and state directory, and give --fenced --discard-dirty"
              .formatted(found.image(), name()));
    }
    if (mayWait && !wasOwner && !options.isFenced()) {
      lock(found).close();
      clock.sleep(GRACE_NS);
    }
    StoredDisk disk = take(found, options, remainingBytes);
    ownership.publishOwner(disk);
    served.serve();
    LOG.info("disk {} is taken over, at epoch {}", name(), disk.epoch());
  }

  /**
   * A QEMU that is still trying to reconnect would find the disk changed under its guest. One that
   * has migrated here is safe, since it flushed before it left.
   */
  private void refuseIfAVmWouldGoOn() throws StorageException {
    if (!(ownership.state() instanceof OwnershipState.Awaiting) && served.export.isInUse()) {
      throw new StorageException(
          Kind.IN_USE,
          "a VM on this host still uses disk %s, and would go on without its latest writes; stop it first"
              .formatted(name()));
    }
  }

  /** Serves this host's own data. It never falls back on a replica, which may lack writes. */
  private void serveOwnCopy(StoredDisk disk, boolean isFenced) throws IOException {
    if (isFenced && served.export.cached() == null) {
      String image = disk.image();
      if (Claim.read(image) instanceof Claim claim && claim.state() instanceof TakingOver by) {
        claim.in(new TakingOver(by.agent(), false)).write(image);
      }
      try (Image locked = tryLock(disk.spec())) {
        if (locked == null) {
          served.opener.overrideLock(disk);
        }
      }
    }
    served.serve();
  }

  /**
   * Finds the disk's image: the first that ZooKeeper, a replica or the record names and that the
   * disk still claims.
   */
  private DiskSpec locate(@Nullable StoredDisk before, List<DiskSpec> hints) throws IOException {
    List<DiskSpec> specs = new ArrayList<>(hints);
    if (before != null) {
      specs.add(before.spec());
    }
    if ((specs.isEmpty() || fleet.registry().isConnected())
        && new RegisteredClaims(fleet.registry()).specOf(name()) instanceof DiskSpec registered) {
      specs.addFirst(registered);
    }

    IOException failure = null;
    for (DiskSpec spec : specs) {
      try {
        images.check(spec);
      } catch (IOException e) {
        failure = failure == null ? e : failure;
        continue;
      }
      boolean isAttached =
          Claim.isPossible(spec.image())
              ? isOurs(Claim.read(spec.image()))
              : fleet.registry().ownerOf(name()).isPresent();
      if (isAttached) {
        return spec;
      }
    }
    if (failure != null && StorageException.kindOf(failure) == Kind.NOT_FOUND) {
      throw new StorageException(
          Kind.NOT_FOUND,
          failure.getMessage() + ". If it was renamed, give it that name again for the takeover",
          failure);
    }
    throw failure == null ? notAttached() : failure;
  }

  private boolean isOurs(@Nullable Claim claim) {
    return claim != null && claim.disk().equals(name()) && !(claim.state() instanceof Lifted);
  }

  private StorageException notAttached() {
    return new StorageException(
        Kind.NOT_FOUND,
        "no agent has a disk " + name() + " to take over; attach its image with `disk attach`");
  }

  private @Nullable Image tryLock(DiskSpec spec) throws IOException {
    try {
      return images.open(spec);
    } catch (StorageException e) {
      if (e.kind() != Kind.IN_USE) {
        throw e;
      }
      return null;
    }
  }

  private Image lock(DiskSpec spec) throws IOException {
    Image image = tryLock(spec);
    if (image == null) {
      throw new StorageException(
          Kind.IN_USE,
          "%s is locked, so the owner of disk %s may be running; move the disk instead, or switch that host off and give --fenced"
              .formatted(spec.image(), name()));
    }
    return image;
  }

  /** Completes the image, and makes this host its owner. */
  private StoredDisk take(DiskSpec spec, TakeoverOptions options, LongConsumer remainingBytes)
      throws IOException {
    Image locked = options.isFenced() ? tryLock(spec) : lock(spec);
    TakingOver self = new TakingOver(fleet.name(), locked == null);
    try (Image image =
        locked == null ? images.open(spec, Access.WRITE_FENCED, ContainerFilter.NONE) : locked) {
      Claim claim = Claim.read(spec.image());
      if (Claim.isPossible(spec.image()) && !isOurs(claim)) {
        throw notAttached();
      }
      if (claim != null
          && claim.state() instanceof TakingOver other
          && other.isUnlocked()
          && !options.isFenced()
          && !other.agent().equals(self.agent())) {
        throw claim.beingTakenOverBy(other.agent());
      }
      Roster roster = claim == null ? null : rosterOf(spec, claim);
      long epoch = nextEpoch(claim, roster);
      if (claim != null && claim.state().isDirty() && !isSpared(spec, claim, roster, options)) {
        String problem =
            roster == null
                ? "it has no replica"
                : salvage(spec, claim, self, epoch, image, remainingBytes);
        refuseIfIncomplete(spec, problem, options);
      }
      DiskSpec own = roster == null ? spec : spec.withOptions(roster.spec().options());
      StoredDisk disk = becomeOwner(own, image.size(), epoch);
      if (self.isUnlocked()) {
        served.opener.overrideLock(disk);
      }
      return disk;
    } catch (IOException e) {
      BestEffort.run(name(), () -> noteEndOfWriting(spec.image(), self));
      throw e;
    }
  }

  /**
   * Refuses to write a replica into an image that has been restored or replaced since its owner was
   * lost. Returns true if the operator has chosen to keep that image as it is.
   */
  private boolean isSpared(
      DiskSpec spec, Claim claim, @Nullable Roster roster, TakeoverOptions options)
      throws IOException {
    if (roster == null || roster.isImageComplete() || options.isForced()) {
      return false;
    }
    ImageReport report = ImageReport.readBeside(spec.image());
    if (report == null
        || !report.record().id().equals(claim.id())
        || report.record().knownAt(roster.epoch(), spec.image()) == null) {
      return false;
    }
    List<ImageChange> changes = new ArrayList<>();
    WriteLease lease = claim.state() instanceof TakingOver ? WriteLease.UNBOUNDED : report.lease();
    new ChainComparison(report.layers(), lease, true, changes::add)
        .checkAll(images.examineChain(spec));
    if (!changes.isEmpty() && !options.discardsDirty()) {
      throw new StorageException(Kind.NOT_PERMITTED, ImageRemedies.forTakeover(changes.getFirst()));
    }
    return !changes.isEmpty();
  }

  private void refuseIfIncomplete(DiskSpec spec, @Nullable String problem, TakeoverOptions options)
      throws StorageException {
    if (problem != null && !options.discardsDirty()) {
      throw new StorageException(
          Kind.NOT_PERMITTED,
          "disk %s may have dirty data on its lost owner, and %s. Bring that host back or run `recover` on its flash; or give --discard-dirty, which loses every write that had not reached %s, flushed or not, and may leave its file systems corrupt"
              .formatted(name(), problem, spec.image()));
    }
  }

  private StoredDisk becomeOwner(DiskSpec spec, long sizeBytes, long epoch) throws IOException {
    TakeOver event =
        new TakeOver(new Attach(spec, fleet.newId(), sizeBytes, epoch, storage.cache().id()));
    StoredDisk disk = ownership.preview(event);
    disk.claim(fleet.name(), true).write(spec.image());
    if (!Claim.isPossible(spec.image())) {
      served.registration.seize(disk);
    }
    if (ownership.peek() instanceof StoredDisk before) {
      attachment.forgetLayers(before);
    }
    served.image.state.delete();
    ownership.apply(event);
    return disk;
  }

  /**
   * A takeover without the image's lock says in the claim that it has stopped writing, so that the
   * former owner can open the image again.
   */
  private static void noteEndOfWriting(String image, TakingOver self) throws IOException {
    if (self.isUnlocked()
        && Claim.read(image) instanceof Claim claim
        && self.equals(claim.state())) {
      claim.in(new TakingOver(self.agent(), false)).write(image);
    }
  }

  private @Nullable Roster rosterOf(DiskSpec spec, Claim claim) throws IOException {
    return fleet.replication().readIfSound(spec.image()) instanceof Roster roster
            && roster.belongsTo(claim)
        ? roster
        : null;
  }

  private long nextEpoch(@Nullable Claim claim, @Nullable Roster roster) throws IOException {
    return LongStream.of(
                registeredEpoch(),
                claim == null ? 0 : claim.epoch(),
                roster == null ? 0 : roster.epoch(),
                ownership.peek() instanceof StoredDisk before ? before.epoch() : 0)
            .max()
            .orElseThrow()
        + EPOCHS_AHEAD;
  }

  private long registeredEpoch() throws IOException {
    return fleet.registry().isConnected()
        ? fleet.registry().ownerOf(name()).map(Ownership::epoch).orElse(0L)
        : 0;
  }

  /** Returns why the image may still lack flushed writes, or null if it has them all. */
  private @Nullable String salvage(
      DiskSpec spec,
      Claim claim,
      TakingOver self,
      long epoch,
      Image image,
      LongConsumer remainingBytes)
      throws IOException {
    claim.in(self).write(spec.image());
    // Read the roster after writing the claim: an owner that changes it later sees the takeover.
    Roster roster = rosterOf(spec, claim);
    if (roster == null) {
      return "it has no replica";
    }
    Salvage salvage = new Salvage(fleet.replication(), roster, epoch);
    if (roster.isImageComplete() || salvage.writeTo(image, remainingBytes)) {
      return null;
    }
    if (!salvage.hasWritten() && claim.state() instanceof Dirty) {
      claim.write(spec.image());
    }
    return salvage.problem();
  }

  /** Returns the claim, if it shows that this host's disk was taken over. This needs no lock. */
  public @Nullable Claim supersedingClaim() throws IOException {
    return ownership.peek() instanceof StoredDisk disk
            && Claim.readIfSound(disk.image()) instanceof Claim claim
            && claim.forced()
            // A claim of an earlier epoch may have come back from a backup.
            && claim.epoch() >= disk.epoch()
            && claim.disk().equals(name())
            && !claim.id().equals(disk.id())
        ? claim
        : null;
  }

  /** Drops all that this host has of a disk that has been taken over, and says whether it did. */
  public boolean yieldIfSuperseded() throws IOException {
    StoredDisk disk = ownership.peek();
    if (disk == null || !(supersedingClaim() instanceof Claim claim)) {
      return false;
    }
    attachment.forgetLayers(disk);
    served.erase(new Superseded(claim.epoch()));
    LOG.warn("disk {} was taken over, so this host has discarded its copy", name());
    return true;
  }

  private String name() {
    return ownership.name();
  }
}
