package io.flashfleet.migration;

import io.flashfleet.cache.CachedDisk;
import io.flashfleet.cache.DiskOptions;
import io.flashfleet.cache.FlashCache;
import io.flashfleet.cache.LayerSummary;
import io.flashfleet.migration.registry.AgentInfo;
import io.flashfleet.migration.registry.Registry;
import io.flashfleet.migration.replica.ReplicaPeer;
import io.flashfleet.migration.replica.ReplicaService;
import io.flashfleet.migration.replica.ReplicaStore;
import io.flashfleet.migration.replica.Replication;
import io.flashfleet.migration.state.DirectoryFiles;
import io.flashfleet.migration.state.DiskSpec;
import io.flashfleet.migration.state.StateFiles;
import io.flashfleet.migration.transfer.Clock;
import io.flashfleet.migration.transfer.Patience;
import io.flashfleet.migration.transfer.Peer;
import io.flashfleet.migration.transfer.PeerService;
import io.flashfleet.migration.transfer.RateLimit;
import io.flashfleet.migration.transport.Channels;
import io.flashfleet.storage.Images;
import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.StorageException.Kind;
import io.flashfleet.v1.InviteRequest;
import io.grpc.BindableService;
import java.io.Closeable;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.util.ArrayList;
import java.util.List;
import java.util.function.LongConsumer;
import java.util.function.UnaryOperator;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * The disks of one host: which it owns, and how they come and go. {@link Tenure} has the states
 * that a disk passes through. Any number of threads may call it, and failures are {@link
 * StorageException}s that are fit to show to an operator. Rates are in bytes a second; 0 is no
 * limit.
 */
public final class DiskHost implements Closeable {
  private static final Logger LOG = LoggerFactory.getLogger(DiskHost.class);

  private final StateFiles files;
  private final HostParts host;
  private final Workers workers = new Workers();
  private final Disks disks;
  private final JournalDevices journalDevices;
  private final Peer self;
  private final ReplicaStore replicas;

  /** Reads the state, but serves nothing and starts no thread. */
  DiskHost(
      HostSettings settings,
      FlashCache cache,
      StateFiles files,
      ImageSource images,
      Registry registry,
      Peer.Directory peers,
      ReplicaPeer.Directory replicaPeers,
      Exports exports,
      Clock clock)
      throws IOException {
    RateLimit.checked(settings.migrationRate());
    this.files = files;
    replicas = new ReplicaStore(files, cache, images.rosters(), clock);
    host =
        new HostParts(
            settings,
            cache,
            new StateDirectory(files),
            images,
            registry,
            (name, address) -> name.equals(settings.name()) ? peer() : peers.find(name, address),
            new Replication(
                settings.name(),
                images.rosters(),
                (name, address) ->
                    name.equals(settings.name()) ? replicas() : replicaPeers.find(name, address),
                registry,
                clock),
            exports,
            clock,
            new Patience(clock),
            new RateLimit(clock, RateLimit.checked(settings.hostRate())));
    disks = new Disks(host, workers::tend);
    journalDevices = new JournalDevices(host, disks, this::attachOne);
    self = new LocalPeer(host, disks);
    host.state().adopt(settings.name());
    disks.load();
    dropOutdatedLayers();
    cache.onFailure(this::noteFlashFailure);
  }

  /**
   * Locks the state directory, and serves its disks again without waiting for ZooKeeper. The
   * cache's note must be the state directory's absolute path. Close the host before the cache.
   */
  public static DiskHost open(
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
      DiskHost host =
          new DiskHost(
              settings,
              cache,
              files,
              ImageSource.of(images),
              registry,
              peers,
              peers::findReplica,
              exports,
              Clock.SYSTEM);
      host.workers.start(host.disks.all());
      host.workers.repeat("replicas", host.replicas::step);
      return host;
    } catch (IOException | RuntimeException e) {
      files.close();
      throw e;
    }
  }

  private void dropOutdatedLayers() throws IOException {
    FlashCache cache = host.cache();
    for (String layer : host.state().staleLayers(cache.id())) {
      host.forgetLayer(layer);
    }
    for (LayerSummary layer : unknownLayers()) {
      if (layer.dirtyBytes() == 0) {
        host.forgetLayer(layer.name());
      }
    }
    IOException failure = cache.failure();
    if (failure != null) {
      throw new StorageException(Kind.IO, Attachment.flashFailed(failure));
    }
    host.state().clearStaleLayers(cache.id());
  }

  /** Records which disks will now write past their flash, so that it is never believed again. */
  private void noteFlashFailure() {
    List<String> stale = new ArrayList<>();
    for (HostedDisk disk : disks.all()) {
      StoredDisk stored = disk.local.peek();
      CachedDisk cached = disk.local.cached();
      if (stored != null && (!stored.mayBeDirty() || (cached != null && !cached.needsFlash()))) {
        stale.add(stored.layer());
      }
    }
    try {
      host.state().addStaleLayers(host.cache().id(), stale);
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  /** The gRPC service that other agents call. */
  public BindableService peerService() {
    return new PeerService(self);
  }

  /** The gRPC service that other agents keep their replicas with. */
  public BindableService replicaService() {
    return new ReplicaService(replicas);
  }

  /** The flash that other agents' replicas take. */
  public long replicaBytes() {
    return replicas.heldBytes();
  }

  ReplicaStore replicas() {
    return replicas;
  }

  Peer peer() {
    return self;
  }

  Disks disks() {
    return disks;
  }

  /** Attaches a disk. {@code discardDirty} overrides the claim of a host that is gone for good. */
  public DiskInfo attach(DiskSpec spec, boolean discardDirty) throws IOException {
    return attach(spec, JournalDevice.DEFAULTS, discardDirty);
  }

  /** Attaches a disk, and its journal device if its options ask for one. */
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
        disk -> disk.local.locked(() -> disk.attachment.attach(spec, discardDirty, strays)));
  }

  public DiskInfo setOptions(String name, UnaryOperator<DiskOptions> change) throws IOException {
    return setOptions(name, change, JournalDevice.DEFAULTS);
  }

  /** Changes options, and attaches or detaches a journal device to suit them. */
  public DiskInfo setOptions(String name, UnaryOperator<DiskOptions> change, JournalDevice device)
      throws IOException {
    journalDevices.prepareFor(name, change, device);
    disks.change(name, disk -> disk.local.locked(() -> disk.attachment.setOptions(change)));
    journalDevices.matchReplicas(name);
    journalDevices.changeBoth(name, HostedDisk::recruitReplicas);
    finishRelease(name);
    return show(name);
  }

  public DiskInfo show(String name) throws IOException {
    HostedDisk disk = disks.named(name);
    return disk.info(disk.local.stored());
  }

  /** The disks that this host owns, expects, or still holds blocks of, by name. */
  public List<DiskInfo> list() {
    List<DiskInfo> infos = new ArrayList<>();
    for (HostedDisk disk : disks.all()) {
      StoredDisk stored = disk.local.peek();
      if (stored != null
          && !(stored.tenure() instanceof Tenure.Detached)
          && !(stored.tenure() instanceof Tenure.Away && stored.debts().isEmpty())) {
        infos.add(disk.info(stored));
      }
    }
    return infos;
  }

  /** Returns when the image holds all that was written before the call, on whichever host. */
  public void drain(String name, LongConsumer remainingBytes) throws IOException {
    journalDevices.drain(name, remainingBytes);
    finishRelease(name);
  }

  /** Hands a stopped VM's image back before a command returns, so that the next may be qemu-img. */
  private void finishRelease(String name) throws IOException {
    journalDevices.changeBoth(name, disk -> disk.handBack.finishRelease());
  }

  /** Lets a disk go on after its image has changed. */
  public DiskInfo reopen(String name, ReopenOptions options) throws IOException {
    if (options.image() instanceof String image) {
      refuseIfAttached(name, image);
    }
    disks.change(name, disk -> disk.local.locked(() -> disk.reopening.run(options)));
    journalDevices.changeBoth(name, HostedDisk::recruitReplicas);
    finishRelease(name);
    return show(name);
  }

  /** Drains and detaches a disk that is not in use; or with {@code discardDirty}, any disk. */
  public void detach(String name, boolean discardDirty, LongConsumer remainingBytes)
      throws IOException {
    journalDevices.detach(name, discardDirty, remainingBytes);
  }

  /** Drains a disk, and goes on in a new overlay over its image, with the cache kept. */
  public void snapshot(String name, String overlay, LongConsumer remainingBytes)
      throws IOException {
    journalDevices.refuseIfDevice(name, "it cannot have a snapshot apart from %s");
    disks.change(name, disk -> disk.reshaping.snapshot(overlay, remainingBytes));
    finishRelease(name);
  }

  /** Grows a disk and its image. */
  public void resize(String name, long sizeBytes) throws IOException {
    disks.change(name, disk -> disk.reshaping.resize(sizeBytes));
    finishRelease(name);
  }

  /** Hands a disk that is not in use to another agent. Its cache follows in the background. */
  public void move(String name, String toAgent, MoveOptions options) throws IOException {
    for (String each : journalDevices.toMove(name)) {
      moveOne(each, toAgent, options);
    }
  }

  private void moveOne(String name, String toAgent, MoveOptions options) throws IOException {
    HostedDisk disk = disks.named(name);
    disk.local.owned();
    if (toAgent.equals(host.settings().name())) {
      throw new StorageException(
          Kind.INVALID, "disk " + name + " is already on agent " + toAgent + "; name another");
    }
    disk.source.refuseIfInUse();
    AgentInfo to =
        host.registry()
            .agent(toAgent)
            .orElseThrow(
                () ->
                    new StorageException(
                        Kind.NOT_FOUND,
                        "there is no agent " + toAgent + "; check its --name and --zookeeper"));
    InviteRequest.Builder invitation =
        InviteRequest.newBuilder().setDisk(name).setSource(host.self().encode());
    if (options.strategy() != null) {
      invitation.setStrategy(options.strategy().encode());
    }
    if (options.rate() != null) {
      invitation.setRateBytesPerSecond(RateLimit.checked(options.rate()));
    }
    host.peers().find(to.name(), to.address()).invite(invitation.build());
  }

  /** Takes a disk whose owner is lost, after writing a replica of its dirty data to the image. */
  public void takeOver(String name, TakeoverOptions options, LongConsumer remainingBytes)
      throws IOException {
    journalDevices.fetch(
        name,
        disk -> {
          List<DiskSpec> hints = replicas.specsOf(disk.local.name());
          boolean mayWait = disk.local.name().equals(name);
          disk.local.locked(() -> disk.takeover.run(hints, options, mayWait, remainingBytes));
        });
    journalDevices.changeBoth(name, HostedDisk::recruitReplicas);
  }

  /** Prepares for a live migration to this host, and fails if that cannot be made safe. */
  public void expect(String name, MoveOptions options) throws IOException {
    journalDevices.fetch(name, disk -> disk.expect(options));
  }

  /** Prepares for an ordinary VM start: takes the disk with its cache, unless it is in use. */
  public void start(String name) throws IOException {
    journalDevices.fetch(name, HostedDisk::start);
  }

  /** Notes that the VM has left: hands the disk over, starts a drain, or cancels an expectation. */
  public void release(String name) throws IOException {
    journalDevices.changeBoth(name, HostedDisk::release);
    // The hook must not fail for this; the background work tries again.
    new Retry(host.clock(), name).attempt(() -> finishRelease(name));
  }

  /** The moves under way, and each disk's latest finished ones since the agent started. */
  public List<MigrationInfo> migrations() {
    return disks.all().stream().flatMap(disk -> disk.migrations().stream()).toList();
  }

  /** Cancels a move before its handover, on either host; afterwards, just its warm-up. */
  public void cancelMigration(String name) throws IOException {
    journalDevices.changeBoth(name, HostedDisk::cancelMigration);
  }

  /** Changes the limit of a move, on either host. */
  public void setMigrationRate(String name, long rate) throws IOException {
    journalDevices.changeBoth(name, disk -> disk.setRate(RateLimit.checked(rate)));
  }

  /** Changes the limit on all moves together, until the agent restarts. */
  public void setHostRate(long rate) throws IOException {
    host.limit().setRate(RateLimit.checked(rate));
  }

  public long hostRate() {
    return host.limit().rate();
  }

  /** Layers with dirty data that the state directory does not know. They are left as they are. */
  public List<LayerSummary> strayLayers() {
    return unknownLayers().stream().filter(layer -> layer.dirtyBytes() > 0).toList();
  }

  private List<LayerSummary> unknownLayers() {
    List<LayerSummary> unknown = new ArrayList<>(host.cache().layers());
    unknown.removeIf(layer -> layer.isShared() || ReplicaStore.isReplica(layer));
    for (HostedDisk disk : disks.all()) {
      StoredDisk stored = disk.local.peek();
      List<String> known = stored == null ? List.of() : stored.layers();
      unknown.removeIf(layer -> known.contains(layer.name()));
    }
    return unknown;
  }

  /** Stops serving. Clean and dirty blocks stay on flash, and moves resume at the next start. */
  @Override
  public void close() throws IOException {
    host.patience().end();
    workers.stop();
    for (HostedDisk disk : disks.all()) {
      try {
        disk.local.locked(disk.attachment::close);
      } catch (IOException e) {
        LOG.warn("disk {} did not close cleanly: {}", disk.local.name(), e.getMessage());
      }
    }
    files.close();
  }
}
