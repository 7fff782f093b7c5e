package io.flashfleet.migration.replica;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import com.google.protobuf.ByteString;
import io.flashfleet.cache.CachedDisk;
import io.flashfleet.cache.FlashCache;
import io.flashfleet.cache.Scrub;
import io.flashfleet.migration.state.DiskSpec;
import io.flashfleet.migration.state.StateFiles;
import io.flashfleet.migration.state.VersionedJson;
import io.flashfleet.migration.transfer.Clock;
import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.StorageException.Kind;
import io.flashfleet.v1.ReadReplicaRequest;
import io.flashfleet.v1.ReplicaBlocks;
import io.flashfleet.v1.ReplicaSession;
import io.flashfleet.v1.Shipment;
import java.io.IOException;
import java.util.UUID;

/** One replica on this host: a frozen layer of dirty blocks, and a record of their disk. */
final class HeldReplica {
  static final String FILE_SUFFIX = ".replica";
  static final String LAYER_PREFIX = "replica:";

  /**
   * The file {@code ID.replica} of the state directory.
   *
   * @param epoch the disk's highest epoch that the replica has seen; it refuses callers below that
   */
  record Stored(UUID id, DiskSpec spec, long epoch) {}

  private final StateFiles files;
  private final FlashCache cache;
  private final Clock clock;
  private final CachedDisk layer;
  private final Scrub scrub;
  private volatile Stored stored;
  private volatile long heardNs;

  @GuardedBy("this")
  private ReplicaState state = new ReplicaState.Idle();

  HeldReplica(StateFiles files, FlashCache cache, Clock clock, Stored stored, CachedDisk layer) {
    this.files = files;
    this.cache = cache;
    this.clock = clock;
    this.stored = stored;
    this.layer = layer;
    scrub = new Scrub(layer, clock::nowNs);
    heardNs = clock.nowNs();
  }

  Stored stored() {
    return stored;
  }

  long silentNs() {
    return clock.nowNs() - heardNs;
  }

  long heldBytes() {
    return layer.stats().dirtyBytes();
  }

  synchronized void save(Stored next) throws IOException {
    files.replace(next.id + FILE_SUFFIX, VersionedJson.encode(next));
    stored = next;
  }

  /** The token must be new, so that a late shipment from an earlier session is refused. */
  synchronized ReplicaSession startSession(long epoch, long token) throws IOException {
    admit(epoch);
    state = state.startSession(token);
    return ReplicaSession.newBuilder().setToken(token).build();
  }

  synchronized void store(Shipment shipment) throws IOException {
    admit(shipment.getReplica().getEpoch());
    ReplicaState next = state.receive(shipment.getToken(), shipment.getSequence());
    ReplicaBatch batch = ReplicaBatch.decode(shipment.getBlocks());
    if (!shipment.getSpec().isEmpty()) {
      save(new Stored(stored.id, specOf(shipment.getSpec()), stored.epoch));
    }
    if (!layer.transfer().hold(batch.blocks(), batch.sectors(), batch.data())) {
      throw new StorageException(Kind.NO_SPACE, "its flash is full of dirty data");
    }
    state = next;
  }

  static DiskSpec specOf(ByteString json) throws IOException {
    return VersionedJson.decode(json.toByteArray(), DiskSpec.class, "a replica's disk");
  }

  synchronized ReplicaBlocks read(ReadReplicaRequest request) throws IOException {
    refuseIfFreed();
    int most = request.getListOnly() ? ReplicaBatch.MAX_LISTED : ReplicaBatch.MAX_BLOCKS;
    if (request.getFirstBlock() < 0 || request.getLimit() < 1 || request.getLimit() > most) {
      throw new StorageException(Kind.INVALID, "ask a replica for 1 to " + most + " blocks");
    }
    long[] blocks = layer.transfer().listDirty(request.getFirstBlock(), request.getLimit());
    if (request.getListOnly()) {
      return ReplicaBatch.toMessage(blocks, ByteString.EMPTY, ByteString.EMPTY);
    }
    ReplicaBatch batch = ReplicaBatch.read(layer.transfer(), blocks);
    if (batch.lost().length > 0) {
      state = state.findBadBlock();
      throw ReplicaState.badBlock();
    }
    return batch.encode(new BlockSet());
  }

  synchronized void fence(long epoch) throws IOException {
    admit(epoch);
    save(new Stored(stored.id, stored.spec, epoch));
  }

  /** Checks the next few blocks against their checksums. */
  synchronized void scrub() throws IOException {
    if (!(state instanceof ReplicaState.Freed)) {
      scrub.step(_ -> false);
      state = scrub.lostBlocks() > 0 ? state.findBadBlock() : state;
    }
  }

  synchronized void free(long epoch) throws IOException {
    checkEpoch(epoch);
    state = new ReplicaState.Freed();
    files.delete(stored.id + FILE_SUFFIX);
    layer.close();
    cache.forget(LAYER_PREFIX + stored.id, true);
  }

  private void admit(long epoch) throws StorageException {
    refuseIfFreed();
    checkEpoch(epoch);
    heardNs = clock.nowNs();
  }

  private void checkEpoch(long epoch) throws StorageException {
    if (epoch < stored.epoch) {
      throw new StorageException(
          Kind.NOT_PERMITTED,
          "disk %s has been taken over, at epoch %d".formatted(stored.spec.name(), stored.epoch));
    }
  }

  private synchronized void refuseIfFreed() throws StorageException {
    if (state instanceof ReplicaState.Freed) {
      throw ReplicaState.noSuchReplica();
    }
  }
}
