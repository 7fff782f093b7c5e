package io.flashfleet.agent.admin;

import io.flashfleet.Internal;
import io.flashfleet.agent.AgentConfig;
import io.flashfleet.agent.libvirt.RunningVms;
import io.flashfleet.agent.libvirt.Vm;
import io.flashfleet.cache.CacheStats;
import io.flashfleet.cache.FlashCache;
import io.flashfleet.cache.LayerSummary;
import io.flashfleet.migration.DiskHost;
import io.flashfleet.migration.DiskInfo;
import io.flashfleet.migration.registry.Ownership;
import io.flashfleet.migration.registry.Registry;
import io.flashfleet.migration.registry.RegistryUnavailableException;
import io.flashfleet.storage.Images;
import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.TableCounters;
import io.flashfleet.storage.file.RootCheck;
import io.flashfleet.v1.AgentStatus;
import io.flashfleet.v1.CheckImageRootsResponse;
import io.flashfleet.v1.Disk;
import io.flashfleet.v1.ImageRoot;
import io.flashfleet.v1.ListMigrationsResponse;
import io.flashfleet.v1.Qcow2Tables;
import java.io.IOException;
import java.nio.file.Path;
import java.time.Duration;
import java.util.Comparator;
import java.util.List;
import java.util.Optional;
import java.util.function.UnaryOperator;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Describes an agent and its disks, for the admin service and the metrics alike. */
public final class HostView {
  private static final Logger LOG = LoggerFactory.getLogger(HostView.class);

  private final long startNs = System.nanoTime();
  private final AgentStatus fixedStatus;
  private final Images images;
  private final DiskHost host;
  private final FlashCache cache;
  private final Registry registry;
  private final RunningVms vms;
  private final UnaryOperator<String> nbdUriOfDisk;

  /**
   * @deprecated It makes this package depend on the one that wires the agent together.
   */
  @Deprecated
  public HostView(
      AgentConfig config,
      String version,
      DiskHost host,
      FlashCache cache,
      Registry registry,
      RunningVms vms,
      UnaryOperator<String> nbdUriOfDisk) {
    this(config.fixedStatus(version), config.images(), host, cache, registry, vms, nbdUriOfDisk);
  }

  @Internal
  public HostView(
      AgentStatus fixedStatus,
      Images images,
      DiskHost host,
      FlashCache cache,
      Registry registry,
      RunningVms vms,
      UnaryOperator<String> nbdUriOfDisk) {
    this.fixedStatus = fixedStatus;
    this.images = images;
    this.host = host;
    this.cache = cache;
    this.registry = registry;
    this.vms = vms;
    this.nbdUriOfDisk = nbdUriOfDisk;
  }

  public AgentStatus status() {
    CacheStats stats = cache.stats();
    List<DiskInfo> disks = host.list();
    AgentStatus.Builder status =
        fixedStatus.toBuilder()
            .setUptimeSeconds(Duration.ofNanos(System.nanoTime() - startNs).toSeconds())
            .setZookeeperConnected(registry.isConnected())
            .setCapacityBytes(stats.capacityBytes())
            .setUsedBytes(stats.usedBytes())
            .setReplicaBytes(host.replicaBytes())
            .setIndexMemoryBytes(stats.indexMemoryBytes())
            .setDirtyBytes(stats.dirtyBytes())
            .setFlashWrittenBytes(stats.flashWrittenBytes())
            .setQcow2Tables(tables(images.tableCounters()))
            .setDisks(disks.size());
    if (cache.failure() instanceof IOException failure) {
      status.addProblems(
          "Flash has failed (%s). Replace it and restart the agent."
              .formatted(failure.getMessage()));
    }
    for (DiskInfo disk : disks) {
      if (disk.problem() != null) {
        status.addProblems("Disk " + disk.spec().name() + ": " + disk.problem());
      }
    }
    for (LayerSummary layer : host.strayLayers()) {
      status.addProblems(
          ("Flash holds %d dirty bytes of %s, which the state directory does not know."
                  + " Stop the agent and run 'flashfleet recover'.")
              .formatted(layer.dirtyBytes(), layer.name()));
    }
    return status.build();
  }

  /** In order of name. */
  public List<Disk> disks() {
    List<Vm> running = runningVms();
    return host.list().stream()
        .map(disk -> describe(disk, running))
        .sorted(Comparator.comparing(Disk::getName))
        .toList();
  }

  /** A disk that has left may have moved again since, so ZooKeeper is asked for its owner. */
  Disk disk(String name) throws IOException {
    Disk disk = describe(host.show(name), runningVms());
    if (disk.getState() != Disk.State.STATE_MOVED || isListed(name)) {
      return disk;
    }
    return ownerInFleet(name)
        .filter(now -> now.epoch() > disk.getEpoch())
        .map(now -> disk.toBuilder().setOwner(now.owner()).setEpoch(now.epoch()).build())
        .orElse(disk);
  }

  /** Fails if neither this agent nor any other has a disk of this name, as after a typing error. */
  void requireKnown(String name) throws IOException {
    if (!isListed(name)) {
      var _ = ownerInFleet(name);
    }
  }

  private boolean isListed(String name) {
    return host.list().stream().anyMatch(disk -> disk.spec().name().equals(name));
  }

  /** Empty if ZooKeeper cannot be asked. Fails if it says that nobody owns the disk. */
  private Optional<Ownership> ownerInFleet(String name) throws IOException {
    if (!registry.isConnected()) {
      return Optional.empty();
    }
    Optional<Ownership> owner;
    try {
      owner = registry.ownerOf(name);
    } catch (RegistryUnavailableException _) {
      return Optional.empty();
    }
    if (owner.isEmpty()) {
      throw new StorageException(
          StorageException.Kind.NOT_FOUND,
          "no agent has a disk " + name + "; `disk list` shows this one's");
    }
    return owner;
  }

  public ListMigrationsResponse migrations() {
    return ListMigrationsResponse.newBuilder()
        .addAllMigrations(host.migrations().stream().map(Messages::migration).toList())
        .setHostRateBytesPerSecond(host.hostRate())
        .build();
  }

  private Disk describe(DiskInfo info, List<Vm> running) {
    String name = info.spec().name();
    Disk.Builder disk = Messages.disk(info).setNbdUri(nbdUriOfDisk.apply(name));
    if (disk.hasJournalDisk()) {
      disk.setJournalNbdUri(nbdUriOfDisk.apply(disk.getJournalDisk()));
    }
    running.stream().filter(vm -> vm.disks().contains(name)).map(Vm::name).forEach(disk::setVm);
    return disk.build();
  }

  private static Qcow2Tables tables(TableCounters stats) {
    return Qcow2Tables.newBuilder()
        .setLookups(stats.lookups.sum())
        .setMisses(stats.misses.sum())
        .setFlashReadBytes(stats.flashReadBytes.sum())
        .setFlashWrittenBytes(stats.flashWrittenBytes.sum())
        .setBackendReadBytes(stats.imageReadBytes.sum())
        .build();
  }

  private List<Vm> runningVms() {
    try {
      return vms.list();
    } catch (IOException e) {
      LOG.warn("Cannot list the running VMs: {}", e.getMessage());
      return List.of();
    }
  }

  CheckImageRootsResponse checkImageRoots() {
    CheckImageRootsResponse.Builder response = CheckImageRootsResponse.newBuilder();
    for (Path path : images.roots()) {
      RootCheck check = RootCheck.of(path);
      ImageRoot.Builder root =
          response
              .addRootsBuilder()
              .setPath(check.root().toString())
              .setDetail(check.detail())
              .setUnsafe(check.isUnsafe());
      Optional.ofNullable(check.remedy()).ifPresent(root::setRemedy);
    }
    return response.build();
  }
}
