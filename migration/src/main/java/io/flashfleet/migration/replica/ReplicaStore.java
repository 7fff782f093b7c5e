package io.flashfleet.migration.replica;

import static io.flashfleet.migration.replica.HeldReplica.FILE_SUFFIX;
import static io.flashfleet.migration.replica.HeldReplica.LAYER_PREFIX;

import io.flashfleet.Internal;
import io.flashfleet.cache.CacheStats;
import io.flashfleet.cache.CachedDisk;
import io.flashfleet.cache.FlashCache;
import io.flashfleet.cache.LayerSummary;
import io.flashfleet.migration.replica.HeldReplica.Stored;
import io.flashfleet.migration.state.Claim;
import io.flashfleet.migration.state.DiskSpec;
import io.flashfleet.migration.state.StateFiles;
import io.flashfleet.migration.state.VersionedJson;
import io.flashfleet.migration.transfer.Clock;
import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.StorageException.Kind;
import io.flashfleet.v1.EnrolRequest;
import io.flashfleet.v1.ReadReplicaRequest;
import io.flashfleet.v1.ReplicaAck;
import io.flashfleet.v1.ReplicaBlocks;
import io.flashfleet.v1.ReplicaRef;
import io.flashfleet.v1.ReplicaSession;
import io.flashfleet.v1.Shipment;
import java.io.IOException;
import java.time.Duration;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.UUID;
import java.util.concurrent.ConcurrentSkipListMap;
import java.util.function.Supplier;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** The replicas that this host keeps for others. They are dirty blocks on its flash. */
public final class ReplicaStore implements ReplicaPeer {
  private static final Logger LOG = LoggerFactory.getLogger(ReplicaStore.class);
  private static final long SILENCE_NS = Duration.ofSeconds(30).toNanos();
  private static final double MAX_DIRTY_SHARE_TO_ENROL = 0.75;

  private final StateFiles files;
  private final FlashCache cache;
  private final Rosters rosters;
  private final Clock clock;
  private final Supplier<UUID> ids;
  private final Map<String, HeldReplica> replicas = new ConcurrentSkipListMap<>();
  private long sweptNs;

  /** Loads the replicas that have both their record in the state directory and their layer. */
  public ReplicaStore(StateFiles files, FlashCache cache, Rosters rosters, Clock clock)
      throws IOException {
    this(files, cache, rosters, clock, UUID::randomUUID);
  }

  /** Makes the tokens of sessions from {@code ids}, which a simulation seeds. */
  @Internal
  public ReplicaStore(
      StateFiles files, FlashCache cache, Rosters rosters, Clock clock, Supplier<UUID> ids)
      throws IOException {
    this.ids = ids;
    this.files = files;
    this.cache = cache;
    this.rosters = rosters;
    this.clock = clock;
    sweptNs = clock.nowNs();
    Set<String> orphans = new LinkedHashSet<>();
    cache.layers().stream()
        .filter(ReplicaStore::isReplica)
        .forEach(each -> orphans.add(each.name()));
    for (String file : files.list()) {
      if (file.endsWith(FILE_SUFFIX)) {
        load(file.substring(0, file.length() - FILE_SUFFIX.length()), orphans);
      }
    }
    for (String layer : orphans) {
      cache.forget(layer, true);
    }
  }

  /**
   * Takes the replica's layer out of {@code orphans} if it has a record, even an unreadable one.
   */
  private void load(String id, Set<String> orphans) throws IOException {
    String file = id + FILE_SUFFIX;
    byte[] json = files.read(file);
    if (json == null || !orphans.remove(LAYER_PREFIX + id)) {
      files.delete(file);
      return;
    }
    Stored stored;
    try {
      stored = VersionedJson.decode(json, Stored.class, file + " in the state directory");
    } catch (StorageException e) {
      LOG.error("a replica is not served: {}; restore or delete the file", e.getMessage());
      return;
    }
    CachedDisk layer = cache.attachFrozen(LAYER_PREFIX + id);
    replicas.put(id, new HeldReplica(files, cache, clock, stored, layer));
  }

  /** Whether a layer holds another host's dirty blocks, which this host must never clean. */
  public static boolean isReplica(LayerSummary layer) {
    return !layer.isShared() && layer.name().startsWith(LAYER_PREFIX);
  }

  /** The bytes of this host's flash that replicas take. */
  public long heldBytes() {
    return replicas.values().stream().mapToLong(HeldReplica::heldBytes).sum();
  }

  /** The named disk's spec, as its owner last sent it to each replica of that disk here. */
  public List<DiskSpec> specsOf(String disk) {
    return replicas.values().stream()
        .map(replica -> replica.stored().spec())
        .filter(spec -> spec.name().equals(disk))
        .toList();
  }

  @Override
  public synchronized ReplicaSession enrol(EnrolRequest request) throws IOException {
    DiskSpec spec = HeldReplica.specOf(request.getSpec());
    UUID id = parse(request.getReplica().getId());
    Roster roster = rosters.read(spec.image());
    if (roster == null || !roster.diskId().equals(parse(request.getDiskId()))) {
      throw new StorageException(
          Kind.INVALID,
          spec.image() + " is not the same file there; mount the same shared storage on both");
    }
    // A delayed duplicate of this request must not recreate, empty, a replica on the roster.
    if (roster.lists(id) || replicas.containsKey(id.toString())) {
      throw new StorageException(Kind.IN_USE, "that replica has been enrolled before");
    }
    CacheStats flash = cache.stats();
    if (flash.dirtyBytes() > flash.capacityBytes() * MAX_DIRTY_SHARE_TO_ENROL) {
      throw new StorageException(Kind.NO_SPACE, "its flash is nearly full of dirty data");
    }
    Stored stored = new Stored(id, spec, request.getReplica().getEpoch());
    CachedDisk layer = cache.createFrozen(LAYER_PREFIX + id, spec.name());
    HeldReplica replica = new HeldReplica(files, cache, clock, stored, layer);
    replicas.put(id.toString(), replica);
    replica.save(stored);
    return replica.startSession(stored.epoch(), ids.get().getLeastSignificantBits());
  }

  private static UUID parse(String id) throws StorageException {
    try {
      return UUID.fromString(id);
    } catch (IllegalArgumentException e) {
      throw new StorageException(Kind.INVALID, "the id of a replica or a disk is a UUID", e);
    }
  }

  @Override
  public ReplicaSession resume(ReplicaRef ref) throws IOException {
    return named(ref.getId()).startSession(ref.getEpoch(), ids.get().getLeastSignificantBits());
  }

  @Override
  public Pending ship(Shipment shipment) throws IOException {
    HeldReplica replica = named(shipment.getReplica().getId());
    if (!shipment.getSpec().isEmpty()) {
      // The read is a check: it fails unless the new image is a file under the image roots.
      rosters.read(HeldReplica.specOf(shipment.getSpec()).image());
    }
    replica.store(shipment);
    return ReplicaAck::getDefaultInstance;
  }

  @Override
  public ReplicaBlocks read(ReadReplicaRequest request) throws IOException {
    return named(request.getId()).read(request);
  }

  @Override
  public ReplicaAck fence(ReplicaRef ref) throws IOException {
    HeldReplica replica = named(ref.getId());
    replica.fence(ref.getEpoch());
    return ReplicaAck.newBuilder().setHeldBytes(replica.heldBytes()).build();
  }

  @Override
  public ReplicaAck retire(ReplicaRef ref) throws IOException {
    HeldReplica replica = replicas.get(ref.getId());
    if (replica != null) {
      replica.free(ref.getEpoch());
      replicas.remove(ref.getId());
    }
    return ReplicaAck.getDefaultInstance();
  }

  private HeldReplica named(String id) throws StorageException {
    HeldReplica replica = replicas.get(id);
    if (replica == null) {
      throw ReplicaState.noSuchReplica();
    }
    return replica;
  }

  /** Scrubs a little, and frees any replica that left its roster but was never told so. */
  public void step() {
    boolean isSweeping = clock.nowNs() - sweptNs >= SILENCE_NS;
    if (isSweeping) {
      sweptNs = clock.nowNs();
    }
    for (HeldReplica replica : replicas.values()) {
      Stored stored = replica.stored();
      try {
        if (isSweeping && replica.silentNs() >= SILENCE_NS && !isCurrent(stored)) {
          replica.free(stored.epoch());
          replicas.remove(stored.id().toString());
        } else {
          replica.scrub();
        }
      } catch (IOException e) {
        LOG.debug("could not tend a replica of {}: {}", stored.spec().name(), e.getMessage());
      }
    }
  }

  /** Whether the disk's roster still lists the replica, so that a takeover would use it. */
  private boolean isCurrent(Stored replica) throws IOException {
    // While storage is out of reach, the claim merely seems absent but reading the roster fails.
    // Reading the claim first therefore keeps an outage from freeing a current replica.
    Claim claim = Claim.read(replica.spec().image());
    Roster roster = rosters.read(replica.spec().image());
    return roster != null && roster.lists(replica.id()) && roster.belongsTo(claim);
  }
}
