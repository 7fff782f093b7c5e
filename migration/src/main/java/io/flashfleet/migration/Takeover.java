package io.flashfleet.migration;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.flashfleet.migration.Tenure.Owning;
import io.flashfleet.migration.registry.Ownership;
import io.flashfleet.migration.replica.Roster;
import io.flashfleet.migration.replica.Salvage;
import io.flashfleet.migration.state.Claim;
import io.flashfleet.migration.state.DiskSpec;
import io.flashfleet.migration.state.VersionedJson;
import io.flashfleet.storage.Image;
import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.StorageException.Kind;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.UUID;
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
 * image again. While a replica is being copied the claim has an interim id. That keeps the former
 * owner away too, but not yet from keeping its dirty data, in case the copy never ends.
 */
final class Takeover {
  private static final Logger LOG = LoggerFactory.getLogger(Takeover.class);

  /** The lost owner may have granted the next epoch to a destination, with no trace but theirs. */
  private static final int EPOCHS_AHEAD = 2;

  private final LocalDisk local;
  private final HostParts host;
  private final Attachment attachment;
  private final String name;

  Takeover(LocalDisk local, HostParts host, Attachment attachment) {
    this.local = local;
    this.host = host;
    this.attachment = attachment;
    name = local.name();
  }

  private static UUID interim(UUID id) {
    return UUID.nameUUIDFromBytes(("takeover of " + id).getBytes(UTF_8));
  }

  /** {@code hints} describe the disk as this host's replicas of it last heard. */
  void run(List<DiskSpec> hints, TakeoverOptions options, LongConsumer remainingBytes)
      throws IOException {
    IOException failure = host.cache().failure();
    if (failure != null) {
      throw new StorageException(Kind.IO, Attachment.flashFailed(failure));
    }
    StoredDisk before = local.find();
    if (before != null && before.isOwner() && new Retry(host.clock(), name).attempt(local::serve)) {
      return;
    }
    DiskSpec found = locate(before, hints);
    if (!Claim.isPossible(found.image()) && !(options.isFenced() && options.discardsDirty())) {
      throw new StorageException(
          Kind.NOT_PERMITTED,
          "%s can have no claim, so nothing shows that the owner of disk %s is off or had no dirty data. Switch that host off, wipe its flash and state directory, and give --fenced --discard-dirty"
              .formatted(found.image(), name));
    }
    StoredDisk disk;
    try (Image image = lock(found, options.isFenced())) {
      disk = take(found, image, options.discardsDirty(), remainingBytes);
      disk.claim(host.settings().name(), true).write(found.image());
      if (before != null) {
        attachment.forgetLayers(before);
      }
      local.save(disk);
    }
    host.registry().publish(name, new Ownership(host.settings().name(), disk.epoch()));
    if (options.isFenced()) {
      local.overrideLock(disk);
    }
    local.serve();
    LOG.info("disk {} is taken over, at epoch {}", name, disk.epoch());
  }

  /** Any source may be out of date, so the image's claim has the last word. */
  private DiskSpec locate(@Nullable StoredDisk before, List<DiskSpec> hints) throws IOException {
    List<DiskSpec> specs = new ArrayList<>(hints);
    if (before != null) {
      specs.add(before.spec());
    }
    if (specs.isEmpty() || host.registry().isConnected()) {
      Optional<String> json = host.registry().description(name);
      if (json.isPresent()) {
        specs.addFirst(
            VersionedJson.decode(
                json.get().getBytes(UTF_8), DiskSpec.class, "ZooKeeper's record of " + name));
      }
    }
    for (DiskSpec spec : specs) {
      host.images().check(spec);
      boolean isAttached =
          Claim.isPossible(spec.image())
              ? isOurs(Claim.read(spec.image()))
              : host.registry().ownerOf(name).isPresent();
      if (isAttached) {
        return spec;
      }
    }
    throw notAttached();
  }

  private boolean isOurs(@Nullable Claim claim) {
    return claim != null && claim.disk().equals(name) && !claim.lifted();
  }

  private StorageException notAttached() {
    return new StorageException(
        Kind.NOT_FOUND,
        "no agent has a disk " + name + " to take over; attach its image with `disk attach`");
  }

  private Image lock(DiskSpec spec, boolean isFenced) throws IOException {
    try {
      return host.images().open(spec);
    } catch (StorageException e) {
      if (e.kind() != Kind.IN_USE) {
        throw e;
      }
      if (isFenced) {
        return host.images().openFenced(spec);
      }
      throw new StorageException(
          Kind.IN_USE,
          "%s is locked, so the owner of disk %s may be running; move the disk instead, or switch that host off and give --fenced"
              .formatted(spec.image(), name),
          e);
    }
  }

  /** Completes the image, and returns the record of its new owner. */
  private StoredDisk take(DiskSpec found, Image image, boolean discardDirty, LongConsumer remaining)
      throws IOException {
    Claim claim = Claim.read(found.image());
    if (Claim.isPossible(found.image()) && !isOurs(claim)) {
      throw notAttached();
    }
    Roster roster = claim == null ? null : rosterOf(found.image(), claim);
    long epoch =
        LongStream.of(
                    registeredEpoch(),
                    claim == null ? 0 : claim.epoch(),
                    roster == null ? 0 : roster.epoch(),
                    local.peek() instanceof StoredDisk before ? before.epoch() : 0)
                .max()
                .orElseThrow()
            + EPOCHS_AHEAD;
    if (claim != null && claim.dirty()) {
      String problem =
          roster == null ? "it has no replica" : salvage(roster, claim, epoch, image, remaining);
      if (problem != null && !discardDirty) {
        throw new StorageException(
            Kind.NOT_PERMITTED,
            "disk %s may have dirty data on its lost owner, and %s. Bring that host back or run `recover` on its flash; or give --discard-dirty, which loses every write that had not reached %s, flushed or not, and may leave its file systems corrupt"
                .formatted(name, problem, found.image()));
      }
    }
    return new StoredDisk(
        roster == null ? found : found.withOptions(roster.spec().options()),
        UUID.randomUUID(),
        image.size(),
        epoch,
        new Owning(false),
        host.cache().id(),
        false,
        null,
        List.of());
  }

  private @Nullable Roster rosterOf(String image, Claim claim) throws IOException {
    Roster roster = host.replication().rosters().read(image);
    return roster != null
            && (roster.diskId().equals(claim.id()) || interim(roster.diskId()).equals(claim.id()))
        ? roster
        : null;
  }

  private long registeredEpoch() throws IOException {
    return host.registry().isConnected()
        ? host.registry().ownerOf(name).map(Ownership::epoch).orElse(0L)
        : 0;
  }

  /** Returns why the image may still lack flushed writes, or null if it has them all. */
  private @Nullable String salvage(
      Roster roster, Claim claim, long epoch, Image image, LongConsumer remainingBytes)
      throws IOException {
    Salvage salvage = new Salvage(host.replication(), roster, epoch);
    if (!roster.isImageComplete() && !salvage.isPossible()) {
      return salvage.problem();
    }
    String path = roster.spec().image();
    new Claim(name, interim(roster.diskId()), host.settings().name(), epoch, true, true, true)
        .write(path);
    if (!roster.equals(host.replication().rosters().read(path))) {
      claim.write(path);
      throw new StorageException(
          Kind.IN_USE, "the owner of disk " + name + " is still running; move the disk instead");
    }
    return roster.isImageComplete() || salvage.writeTo(image, remainingBytes)
        ? null
        : salvage.problem()
            + ". The former owner can use the image again only once you delete the claim beside it";
  }

  /** Whether the claim shows a finished takeover from this host's disk. This needs no lock. */
  boolean isSuperseded() throws IOException {
    StoredDisk disk = local.peek();
    Claim claim = disk == null ? null : readableClaim(disk.spec().image());
    return disk != null
        && claim != null
        && claim.forced()
        // An earlier claim may come back from a backup, and is nobody's word to discard anything.
        && claim.epoch() >= disk.epoch()
        && claim.disk().equals(name)
        && !claim.id().equals(disk.id())
        && !claim.id().equals(interim(disk.id()));
  }

  /** Drops all that this host has of a disk that has been taken over, and says whether it did. */
  boolean yieldIfSuperseded() throws IOException {
    StoredDisk disk = local.peek();
    if (disk == null || !isSuperseded()) {
      return false;
    }
    attachment.forgetLayers(disk);
    local.erase();
    LOG.warn("disk {} was taken over, so this host has discarded its copy", name);
    return true;
  }

  /** Opening the disk reports a claim that cannot be read, with its remedy. */
  private static @Nullable Claim readableClaim(String image) throws IOException {
    try {
      return Claim.read(image);
    } catch (StorageException e) {
      return null;
    }
  }
}
