package io.flashfleet.migration.offline;

import static java.util.Objects.requireNonNull;

import io.flashfleet.cache.CachedDisk;
import io.flashfleet.cache.Cleaning;
import io.flashfleet.cache.DiskOptions;
import io.flashfleet.cache.FlashCache;
import io.flashfleet.cache.LayerSummary;
import io.flashfleet.cache.WriteMode;
import io.flashfleet.migration.Recovery.Outcome;
import io.flashfleet.migration.RecoveryOptions;
import io.flashfleet.migration.image.RegisteredClaims;
import io.flashfleet.migration.ownership.Origin;
import io.flashfleet.migration.ownership.OwnershipEvent.Recover;
import io.flashfleet.migration.ownership.OwnershipTransitions;
import io.flashfleet.migration.ownership.StateDirectory;
import io.flashfleet.migration.ownership.StoredDisk;
import io.flashfleet.migration.ownership.StoredDisk.FrozenLayer;
import io.flashfleet.migration.registry.RegistryAddress;
import io.flashfleet.migration.registry.RegistryUnavailableException;
import io.flashfleet.migration.replica.ReplicaStore;
import io.flashfleet.migration.serving.DiskOpener;
import io.flashfleet.migration.serving.ImageStore;
import io.flashfleet.migration.serving.RealImages;
import io.flashfleet.migration.state.Claim;
import io.flashfleet.migration.state.ClaimState.Clean;
import io.flashfleet.migration.state.ClaimState.TakingOver;
import io.flashfleet.migration.state.DirectoryFiles;
import io.flashfleet.migration.state.StateFiles;
import io.flashfleet.migration.transfer.BestEffort;
import io.flashfleet.migration.transfer.BorrowedImage;
import io.flashfleet.migration.transfer.Clock;
import io.flashfleet.migration.transfer.Loans;
import io.flashfleet.storage.Image;
import io.flashfleet.storage.ImageChangedException;
import io.flashfleet.storage.Images;
import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.StorageException.Kind;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.function.BiConsumer;
import org.jspecify.annotations.Nullable;

/**
 * Writes a flash's dirty data to its images, with no agent running. It writes only images that this
 * host still owns, and leaves alone the frozen layers that it keeps for later owners.
 */
public final class OfflineRecovery {

  private final FlashCache cache;
  private final @Nullable StateDirectory state;
  private final ImageStore images;
  private final Clock clock;
  private final @Nullable RegistryAddress fleet;
  private final RecoveryOptions options;
  private final BiConsumer<String, Long> progress;
  private long writtenBytes;

  public OfflineRecovery(
      FlashCache cache,
      @Nullable StateDirectory state,
      ImageStore images,
      Clock clock,
      @Nullable RegistryAddress fleet,
      RecoveryOptions options,
      BiConsumer<String, Long> progress) {
    this.clock = clock;
    this.fleet = fleet;
    this.options = options;
    this.cache = cache;
    this.state = state;
    this.images = images;
    this.progress = progress;
  }

  /** Recovers a flash, and tells {@code progress} each disk's remaining bytes. */
  public static List<Outcome> run(
      Path flash, RecoveryOptions options, BiConsumer<String, Long> progress) throws IOException {
    // The agent checked these images against its roots when it attached them.
    ImageStore images = new RealImages(Images.anywhere());
    try (FlashCache cache = FlashCache.openExisting(flash)) {
      Path directory = Path.of(cache.note());
      boolean found = directory.isAbsolute() && Files.isDirectory(directory);
      try (StateFiles files = found ? DirectoryFiles.open(directory) : null) {
        StateDirectory state = files == null ? null : new StateDirectory(files);
        RegistryAddress fleet = found ? RegistryAddress.read(directory) : null;
        return new OfflineRecovery(cache, state, images, Clock.SYSTEM, fleet, options, progress)
            .run();
      }
    }
  }

  public List<Outcome> run() throws IOException {
    List<Outcome> outcomes = new ArrayList<>();
    for (LayerSummary layer : layers(outcomes)) {
      Origin origin = Origin.of(layer);
      writtenBytes = 0;
      try {
        if (recover(layer, origin)) {
          outcomes.add(new Outcome(origin.disk(), origin.image(), writtenBytes, null));
        }
      } catch (IOException e) {
        outcomes.add(new Outcome(origin.disk(), origin.image(), writtenBytes, e.getMessage()));
      }
    }
    return outcomes;
  }

  /** The disks' layers on flash, and an empty one for each owned disk that has none. */
  private List<LayerSummary> layers(List<Outcome> problems) throws IOException {
    for (String stale : state == null ? List.<String>of() : state.staleLayers(cache.id())) {
      cache.forget(stale, true);
    }
    List<LayerSummary> layers = new ArrayList<>(cache.layers());
    layers.removeIf(layer -> layer.isShared() || ReplicaStore.isReplica(layer));
    if (state == null) {
      return layers;
    }
    for (String name : state.diskNames()) {
      try {
        if (state.load(name) instanceof StoredDisk disk
            && disk.isOwner()
            && layers.stream().noneMatch(layer -> layer.name().equals(disk.layer()))) {
          layers.add(new LayerSummary(disk.layer(), Origin.of(disk).encode(), 0, 0, false, false));
        }
      } catch (StorageException e) {
        problems.add(new Outcome(name, "", 0, e.getMessage()));
        layers.removeIf(layer -> layer.name().startsWith(name + "@"));
      }
    }
    return layers;
  }

  /** Returns false if the layer needs no recovery. */
  private boolean recover(LayerSummary layer, Origin origin) throws IOException {
    StoredDisk disk = state == null ? null : state.load(origin.disk());
    if (state == null || disk == null || !disk.layers().contains(layer.name())) {
      return layer.dirtyBytes() > 0 ? recoverUnknown(layer, origin) : liftIfOurs(layer, origin);
    }
    for (FrozenLayer frozenLayer : disk.frozenLayers()) {
      if (frozenLayer.layer().equals(layer.name()) && layer.dirtyBytes() > 0) {
        throw new StorageException(
            Kind.NOT_PERMITTED,
            "the disk was handed to agent %s, which still needs %d dirty bytes from this flash; start this agent again, so that it can fetch them"
                .formatted(frozenLayer.move().peer().name(), layer.dirtyBytes()));
      }
    }
    if (!disk.isOwner() || !disk.layer().equals(layer.name())) {
      return false;
    }
    if (!disk.mayBeDirty()) {
      BestEffort.run(origin.disk(), () -> markCleanInRegistry(origin));
      return false;
    }
    if (!disk.flash().equals(cache.id())) {
      throw new StorageException(
          Kind.NOT_FOUND, "its dirty data is on another flash, " + disk.flash() + "; recover that");
    }
    Loans loans =
        disk.arrival() == null
            ? null
            : state.loadLoans(origin.disk(), disk.epoch(), disk.sizeBytes());
    try (CachedDisk cached = attach(layer, origin, disk, loans)) {
      drain(cached, origin);
      if (loans != null && loans.bytes() > 0) {
        throw new StorageException(
            Kind.IO,
            "the image still lacks %d dirty bytes that are on a former owner; start both agents, and drain the disk"
                .formatted(loans.bytes()));
      }
    } catch (ImageChangedException e) {
      // With nothing to write, the change is left for the agent to judge.
      if (layer.dirtyBytes() > 0 || (loans != null && loans.bytes() > 0)) {
        throw e;
      }
    }
    state.save(requireNonNull(OwnershipTransitions.apply(disk, new Recover(origin.epoch()))));
    markClean(origin);
    return true;
  }

  /** With no record, the flash and the claim must show that the layer is still the owner's. */
  private boolean recoverUnknown(LayerSummary layer, Origin origin) throws IOException {
    if (layer.isFrozen()) {
      throw new StorageException(
          Kind.NOT_PERMITTED,
          "the disk was being handed to another agent, so its image may be newer than this flash; restore the state directory, and start this agent again");
    }
    Claim claim = Claim.read(origin.image());
    if (claim == null && Claim.isPossible(origin.image())) {
      throw new StorageException(
          Kind.NOT_PERMITTED,
          "the image no longer has this disk's claim beside it, so it may be newer than this flash; restore the state directory, and run this again");
    }
    if (claim == null) {
      refuseIfAttachedAgain(origin);
    }
    try {
      drainUnrecorded(layer, origin);
    } catch (ImageChangedException e) {
      if (layer.dirtyBytes() > 0) {
        throw e;
      }
    }
    if (claim != null && (claim.borrowing() || claim.epoch() < origin.epoch())) {
      throw new StorageException(
          Kind.IO,
          "the disk was still moving here, so the image may lack blocks that are on a former owner; restore the state directory and start both agents, or check the image and attach it with --discard-dirty");
    }
    markClean(origin);
    return true;
  }

  /** Leaves the image's new version on flash, in case the state directory turns up again. */
  private void drainUnrecorded(LayerSummary layer, Origin origin) throws IOException {
    CachedDisk cached = attach(layer, origin, null, null);
    try (cached) {
      drain(cached, origin);
    } finally {
      cache.setOrigin(layer.name(), origin.recoveredAt(images.examine(origin.image())).encode());
      cache.sync();
    }
  }

  /** For an image with no claim beside it, only the state directory can show a later attach. */
  private void refuseIfAttachedAgain(Origin origin) throws IOException {
    if (state == null) {
      return;
    }
    for (String name : state.diskNames()) {
      if (state.load(name) instanceof StoredDisk other && other.image().equals(origin.image())) {
        throw new StorageException(
            Kind.NOT_PERMITTED,
            "the image has been attached again, as disk %s, so it may be newer than this flash; to write it all the same, move the state directory aside"
                .formatted(name));
      }
    }
  }

  /** Frees the image of a write-back disk that has lost its record, and happens to be clean. */
  private boolean liftIfOurs(LayerSummary layer, Origin origin) throws IOException {
    Claim claim = Claim.read(origin.image());
    return claim != null
        && claim.state().isDirty()
        && claim.id().equals(origin.id())
        && claim.epoch() == origin.epoch()
        && !layer.isFrozen()
        && recoverUnknown(layer, origin);
  }

  private CachedDisk attach(
      LayerSummary layer, Origin origin, @Nullable StoredDisk disk, @Nullable Loans loans)
      throws IOException {
    // Check the claim before opening the image, which may repair it, and again under its lock.
    Claim claim = Claim.verifyBeforeOpening(origin.image(), origin.id(), origin.epoch());
    verifyInRegistry(origin);
    boolean isForced = options.forcedDisks().contains(origin.disk());
    Image image =
        new RecoveredImage(
                cache,
                images,
                clock,
                origin.disk(),
                isForced,
                claim != null && claim.state() instanceof TakingOver)
            .open(layer, origin, disk, state);
    try {
      DiskOpener.reclaim(cache, layer.name(), origin);
      Image whole = loans == null ? image : BorrowedImage.offline(image, loans);
      DiskOptions holding =
          DiskOptions.DEFAULTS.withMode(WriteMode.WRITE_BACK).withCleaning(Cleaning.OFF);
      return cache.attach(layer.name(), layer.origin(), whole, holding);
    } catch (IOException | RuntimeException e) {
      BestEffort.close(image);
      throw e;
    }
  }

  private void drain(CachedDisk cached, Origin origin) throws IOException {
    long dirtyBytes = cached.stats().dirtyBytes();
    try {
      cached.drain(remaining -> progress.accept(origin.disk(), remaining));
      cached.flush();
    } finally {
      writtenBytes = dirtyBytes - cached.stats().dirtyBytes();
    }
  }

  /**
   * An image whose only claim is in ZooKeeper may have gone to another host, with no other sign.
   */
  private void verifyInRegistry(Origin origin) throws IOException {
    if (fleet == null || Claim.isPossible(origin.image())) {
      return;
    }
    String key = images.examine(origin.image()).identity().key();
    try {
      fleet.use(
          registry -> {
            new RegisteredClaims(registry).verify(key, origin.id(), origin.epoch(), origin.image());
            return true;
          });
    } catch (RegistryUnavailableException e) {
      if (!options.goesWithoutRegistry()) {
        throw new StorageException(
            Kind.IO,
            "%s; it has the claim on %s. If no other host has attached that image since, add --without-zookeeper"
                .formatted(e.getMessage(), origin.image()),
            e);
      }
    }
  }

  private void markCleanInRegistry(Origin origin) throws IOException {
    if (fleet != null && Claim.read(origin.image()) == null) {
      String key = images.examine(origin.image()).identity().key();
      fleet.use(
          registry -> {
            new RegisteredClaims(registry).markClean(key, origin.id(), origin.epoch());
            return true;
          });
    }
  }

  private void markClean(Origin origin) throws IOException {
    BestEffort.run(origin.disk(), () -> markCleanInRegistry(origin));
    if (Claim.read(origin.image()) instanceof Claim claim) {
      claim.in(new Clean()).write(origin.image());
    }
  }
}
