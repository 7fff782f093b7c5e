package io.flashfleet.migration.host;

import io.flashfleet.cache.CachedDisk;
import io.flashfleet.cache.DiskOptions;
import io.flashfleet.cache.FlashCache;
import io.flashfleet.cache.LayerSummary;
import io.flashfleet.migration.DiskHost;
import io.flashfleet.migration.DiskInfo;
import io.flashfleet.migration.Exports;
import io.flashfleet.migration.HostSettings;
import io.flashfleet.migration.JournalDevice;
import io.flashfleet.migration.MigrationInfo;
import io.flashfleet.migration.MoveOptions;
import io.flashfleet.migration.ReopenOptions;
import io.flashfleet.migration.TakeoverOptions;
import io.flashfleet.migration.incoming.MoveLimits;
import io.flashfleet.migration.ownership.AgentAddress;
import io.flashfleet.migration.ownership.Fleet;
import io.flashfleet.migration.ownership.LocalStorage;
import io.flashfleet.migration.ownership.Origin;
import io.flashfleet.migration.ownership.OwnershipState;
import io.flashfleet.migration.ownership.StateDirectory;
import io.flashfleet.migration.ownership.StoredDisk;
import io.flashfleet.migration.registry.Registry;
import io.flashfleet.migration.replica.ReplicaPeer;
import io.flashfleet.migration.replica.ReplicaService;
import io.flashfleet.migration.replica.ReplicaStore;
import io.flashfleet.migration.replica.Replication;
import io.flashfleet.migration.serving.ImageStore;
import io.flashfleet.migration.serving.RealImages;
import io.flashfleet.migration.state.DirectoryFiles;
import io.flashfleet.migration.state.DiskSpec;
import io.flashfleet.migration.state.StateFiles;
import io.flashfleet.migration.transfer.BestEffort;
import io.flashfleet.migration.transfer.Clock;
import io.flashfleet.migration.transfer.Patience;
import io.flashfleet.migration.transfer.Peer;
import io.flashfleet.migration.transfer.PeerService;
import io.flashfleet.migration.transfer.RateLimit;
import io.flashfleet.migration.transport.Channels;
import io.flashfleet.storage.Images;
import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.StorageException.Kind;
import io.grpc.BindableService;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.util.ArrayList;
import java.util.List;
import java.util.UUID;
import java.util.function.LongConsumer;
import java.util.function.Supplier;
import java.util.function.UnaryOperator;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** The disks of a running agent. It hands each command to the part of the disk that does it. */
public final class AgentDisks extends DiskHost {
  private static final Logger LOG = LoggerFactory.getLogger(AgentDisks.class);

  private final StateFiles files;
  private final LocalStorage storage;
  private final Fleet fleet;
  private final MoveLimits limits;
  private final DiskThreads threads = new DiskThreads();
  private final Disks disks;
  private final JournalDevices journalDevices;
  private final Peer self;
  private final ReplicaStore replicas;

  /** Reads the state, but serves nothing and starts no thread. */
  public AgentDisks(
      HostSettings settings,
      FlashCache cache,
      StateFiles files,
      ImageStore images,
      Registry registry,
      Peer.Directory peers,
      ReplicaPeer.Directory replicaPeers,
      Exports exports,
      Clock clock,
      Supplier<UUID> ids)
      throws IOException {
    RateLimit.checked(settings.migrationRate());
    this.files = files;
    replicas = new ReplicaStore(files, cache, images.rosters(), clock, ids);
    storage = new LocalStorage(cache, new StateDirectory(files));
    String own = settings.name();
    ReplicaPeer.Directory keepers =
        (name, address) -> name.equals(own) ? replicas() : replicaPeers.find(name, address);
    fleet =
        new Fleet(
            new AgentAddress(own, settings.peerAddress()),
            registry,
            (name, address) -> name.equals(own) ? peer() : peers.find(name, address),
            new Replication(own, images.rosters(), keepers, registry, clock),
            ids);
    limits =
        new MoveLimits(
            new Patience(clock), new RateLimit(clock, RateLimit.checked(settings.hostRate())));
    disks =
        new Disks(
            (String name, Supplier<@Nullable CachedDisk> journal) ->
                new HostedDisk(
                    name, settings, storage, images, fleet, limits, exports, clock, journal),
            limits.patience(),
            threads::tend);
    journalDevices = new JournalDevices(disks, images, this::attachOne);
    self = new LocalPeer(disks, fleet);
    storage.state().adopt(own);
    disks.load(storage.state().diskNames());

    dropOutdatedLayers();
    cache.onFailure(this::noteFlashFailure);
  }

  /**
   * Locks the state directory, and serves its disks again without waiting for ZooKeeper. The
   * cache's note must be the state directory's absolute path. Close the host before the cache.
   */
  public static AgentDisks open(
      HostSettings settings,
      FlashCache cache,
      Images images,
      Registry registry,
      Channels channels,
      Exports exports)
      throws IOException {
    StateFiles files = DirectoryFiles.open(settings.stateDirectory());
    try {
      AddressBook peers = new AddressBook(registry, channels);
      AgentDisks host =
          new AgentDisks(
              settings,
              cache,
              files,
              new RealImages(images),
              registry,
              peers,
              peers::findReplica,
              exports,
              Clock.SYSTEM,
              UUID::randomUUID);
      host.threads.start(host.disks.all());
      host.threads.repeat("replicas", host.replicas::step);
      return host;
    } catch (IOException | RuntimeException e) {
      files.close();
      throw e;
    }
  }

  private void dropOutdatedLayers() throws IOException {
    FlashCache cache = storage.cache();
    for (String layer : storage.state().staleLayers(cache.id())) {
      storage.forgetLayer(layer);
    }
    for (LayerSummary layer : unknownLayers()) {
      if (layer.dirtyBytes() == 0) {
        storage.forgetLayer(layer.name());
      }
    }
    storage.refuseIfFlashFailed();
    storage.state().clearStaleLayers(cache.id());
  }

  /** Records which disks will now write past their flash, so that it is never believed again. */
  private void noteFlashFailure() {
    List<String> stale = new ArrayList<>();
    for (HostedDisk disk : disks.all()) {
      StoredDisk stored = disk.ownership.peek();
      CachedDisk cached = disk.served.export.cached();
      if (stored != null && (!stored.mayBeDirty() || (cached != null && !cached.needsFlash()))) {
        stale.add(stored.layer());
      }
    }
    try {
      storage.state().addStaleLayers(storage.cache().id(), stale);
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  @Override
  public BindableService peerService() {
    return new PeerService(self);
  }

  @Override
  public BindableService replicaService() {
    return new ReplicaService(replicas);
  }

  @Override
  public long replicaBytes() {
    return replicas.heldBytes();
  }

  public ReplicaStore replicas() {
    return replicas;
  }

  public Peer peer() {
    return self;
  }

  public Disks disks() {
    return disks;
  }

  @Override
  public DiskInfo attach(DiskSpec spec, JournalDevice device, boolean discardDirty)
      throws IOException {
    journalDevices.attach(spec, device, discardDirty);
    journalDevices.changeBoth(spec.name(), HostedDisk::recruitReplicas);
    return show(spec.name());
  }

  private void refuseIfAttached(String name, String image) throws StorageException {
    for (DiskInfo other : list()) {
      if (other.spec().image().equals(image) && !other.spec().name().equals(name)) {
        throw new StorageException(
            Kind.IN_USE,
            "%s is already attached as disk %s; use that disk, or detach it"
                .formatted(image, other.spec().name()));
      }
    }
  }

  private void attachOne(DiskSpec spec, boolean discardDirty) throws IOException {
    refuseIfAttached(spec.name(), spec.image());
    List<LayerSummary> strays = new ArrayList<>();
    for (LayerSummary layer : strayLayers()) {
      if (Origin.of(layer).image().equals(spec.image())) {
        strays.add(layer);
      }
    }
    disks.change(
        spec.name(),
        disk -> disk.ownership.locked(() -> disk.attachment.attach(spec, discardDirty, strays)));
  }

  @Override
  public DiskInfo setOptions(String name, UnaryOperator<DiskOptions> change, JournalDevice device)
      throws IOException {
    journalDevices.prepareFor(name, change, device);
    disks.change(name, disk -> disk.ownership.locked(() -> disk.attachment.setOptions(change)));
    journalDevices.matchReplicas(name);
    journalDevices.changeBoth(name, HostedDisk::recruitReplicas);
    finishRelease(name);
    return show(name);
  }

  @Override
  public DiskInfo show(String name) throws IOException {
    HostedDisk disk = disks.named(name);
    return disk.info(disk.ownership.stored());
  }

  @Override
  public List<DiskInfo> list() {
    List<DiskInfo> infos = new ArrayList<>();
    for (HostedDisk disk : disks.all()) {
      if (disk.ownership.peek() instanceof StoredDisk stored
          && !(stored.state() instanceof OwnershipState.Detached)
          && !(stored.state() instanceof OwnershipState.Away && stored.frozenLayers().isEmpty())) {
        infos.add(disk.info(stored));
      }
    }
    return infos;
  }

  @Override
  public void drain(String name, LongConsumer remainingBytes) throws IOException {
    journalDevices.drain(name, remainingBytes);
    finishRelease(name);
  }

  /** Hands a stopped VM's image back before a command returns, so that the next may be qemu-img. */
  private void finishRelease(String name) throws IOException {
    journalDevices.changeBoth(name, disk -> disk.handBack.finishRelease());
  }

  @Override
  public DiskInfo reopen(String name, ReopenOptions options) throws IOException {
    if (options.image() instanceof String image) {
      refuseIfAttached(name, image);
    }
    disks.change(name, disk -> disk.ownership.locked(() -> disk.reopening.run(options)));
    journalDevices.changeBoth(name, HostedDisk::recruitReplicas);
    finishRelease(name);
    return show(name);
  }

  @Override
  public void detach(String name, boolean discardDirty, LongConsumer remainingBytes)
      throws IOException {
    journalDevices.detach(name, discardDirty, remainingBytes);
  }

  @Override
  public void snapshot(String name, String overlay, LongConsumer remainingBytes)
      throws IOException {
    journalDevices.refuseIfDevice(name, "it cannot have a snapshot apart from %s");
    disks.change(name, disk -> disk.reshaping.snapshot(overlay, remainingBytes));
    finishRelease(name);
  }

  @Override
  public void resize(String name, long sizeBytes) throws IOException {
    disks.change(name, disk -> disk.reshaping.resize(sizeBytes));
    finishRelease(name);
  }

  @Override
  public void move(String name, String toAgent, MoveOptions options) throws IOException {
    for (String each : journalDevices.toMove(name)) {
      disks.named(each).moves.start(toAgent, options);
    }
  }

  @Override
  public void takeOver(String name, TakeoverOptions options, LongConsumer remainingBytes)
      throws IOException {
    journalDevices.fetch(
        name,
        disk -> {
          List<DiskSpec> hints = replicas.specsOf(disk.ownership.name());
          boolean mayWait = disk.ownership.name().equals(name);
          disk.ownership.locked(() -> disk.takeover.run(hints, options, mayWait, remainingBytes));
        });
    journalDevices.changeBoth(name, HostedDisk::recruitReplicas);
  }

  @Override
  public void expect(String name, MoveOptions options) throws IOException {
    journalDevices.fetch(name, disk -> disk.expect(options));
  }

  @Override
  public void start(String name) throws IOException {
    journalDevices.fetch(name, HostedDisk::start);
  }

  @Override
  public void release(String name) throws IOException {
    journalDevices.changeBoth(name, HostedDisk::release);
    // The hook must not fail for this; the background work tries again.
    BestEffort.run(name, () -> finishRelease(name));
  }

  @Override
  public List<MigrationInfo> migrations() {
    return disks.all().stream().flatMap(disk -> disk.moves.list().stream()).toList();
  }

  @Override
  public void cancelMigration(String name) throws IOException {
    journalDevices.changeBoth(name, disk -> disk.moves.cancel());
  }

  @Override
  public void setMigrationRate(String name, long rate) throws IOException {
    journalDevices.changeBoth(name, disk -> disk.moves.setRate(RateLimit.checked(rate)));
  }

  @Override
  public void setHostRate(long rate) throws IOException {
    limits.hostRate().setRate(RateLimit.checked(rate));
  }

  @Override
  public long hostRate() {
    return limits.hostRate().rate();
  }

  @Override
  public List<LayerSummary> strayLayers() {
    return unknownLayers().stream().filter(layer -> layer.dirtyBytes() > 0).toList();
  }

  private List<LayerSummary> unknownLayers() {
    List<LayerSummary> unknown = new ArrayList<>(storage.cache().layers());
    unknown.removeIf(layer -> layer.isShared() || ReplicaStore.isReplica(layer));
    for (HostedDisk disk : disks.all()) {
      StoredDisk stored = disk.ownership.peek();
      List<String> known = stored == null ? List.of() : stored.layers();
      unknown.removeIf(layer -> known.contains(layer.name()));
    }
    return unknown;
  }

  @Override
  public void close() throws IOException {
    limits.patience().end();
    threads.stop();
    for (HostedDisk disk : disks.all()) {
      try {
        disk.ownership.close(disk.attachment::close);
      } catch (IOException e) {
        LOG.warn("disk {} did not close cleanly: {}", disk.ownership.name(), e.getMessage());
      }
    }
    files.close();
  }
}
