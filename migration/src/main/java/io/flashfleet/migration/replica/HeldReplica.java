package io.flashfleet.migration.replica;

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
import java.util.concurrent.ThreadLocalRandom;
import org.jspecify.annotations.Nullable;

/** One replica on this host: a frozen layer of dirty blocks, and a record of whose they are. */
final class HeldReplica {
  static final String FILE_SUFFIX = ".replica";
  static final String LAYER_PREFIX = "replica:";

  /**
   * The file {@code ID.replica} of the state directory.
   *
   * @param epoch the highest that the replica has seen; it refuses callers with a lower one
   */
  record Stored(UUID id, DiskSpec spec, long epoch) {}

  private final StateFiles files;
  private final FlashCache cache;
  private final Clock clock;
  private final CachedDisk layer;
  private final Scrub scrub;
  private volatile Stored stored;
  private volatile long heardNs;
  private volatile boolean isDamaged;
  private @Nullable ReplicaSession session;
  private long sequence;
  private boolean isFreed;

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

  /** The token is this process's own, so nothing that was sent to an earlier session fits. */
  synchronized ReplicaSession startSession(long epoch) throws IOException {
    admit(epoch);
    session = ReplicaSession.newBuilder().setToken(ThreadLocalRandom.current().nextLong()).build();
    sequence = 0;
    return session;
  }

  synchronized void store(Shipment shipment) throws IOException {
    admit(shipment.getReplica().getEpoch());
    if (session == null
        || session.getToken() != shipment.getToken()
        || shipment.getSequence() != sequence + 1) {
      throw new StorageException(Kind.NOT_FOUND, "the replica's session has ended");
    }
    if (isDamaged) {
      throw damaged();
    }
    Parcel parcel = Parcel.decode(shipment.getBlocks());
    if (!shipment.getSpec().isEmpty()) {
      save(new Stored(stored.id, specOf(shipment.getSpec()), stored.epoch));
    }
    if (!layer.transfer().hold(parcel.blocks(), parcel.sectors(), parcel.data())) {
      throw new StorageException(Kind.NO_SPACE, "its flash is full of dirty data");
    }
    sequence++;
  }

  static DiskSpec specOf(ByteString json) throws IOException {
    return VersionedJson.decode(json.toByteArray(), DiskSpec.class, "a replica's disk");
  }

  synchronized ReplicaBlocks read(ReadReplicaRequest request) throws IOException {
    refuseIfFreed();
    int most = request.getListOnly() ? Parcel.MAX_LISTED : Parcel.MAX_BLOCKS;
    if (request.getFirstBlock() < 0 || request.getLimit() < 1 || request.getLimit() > most) {
      throw new StorageException(Kind.INVALID, "ask a replica for 1 to " + most + " blocks");
    }
    long[] blocks = layer.transfer().listDirty(request.getFirstBlock(), request.getLimit());
    if (request.getListOnly()) {
      return Parcel.seal(blocks, ByteString.EMPTY, ByteString.EMPTY);
    }
    Parcel parcel = Parcel.read(layer.transfer(), blocks);
    if (parcel.lost().length > 0) {
      isDamaged = true;
      throw damaged();
    }
    return parcel.encode(new BlockSet());
  }

  private static StorageException damaged() {
    return new StorageException(Kind.IO, "a block of the replica is bad on its flash");
  }

  synchronized void fence(long epoch) throws IOException {
    admit(epoch);
    save(new Stored(stored.id, stored.spec, epoch));
  }

  /** A damaged replica refuses the next shipment, so that its owner replaces it. */
  synchronized void scrub() throws IOException {
    if (!isFreed) {
      scrub.step(_ -> false);
      isDamaged |= scrub.lostBlocks() > 0;
    }
  }

  synchronized void free(long epoch) throws IOException {
    checkEpoch(epoch);
    isFreed = true;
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

  private void refuseIfFreed() throws StorageException {
    if (isFreed) {
      throw ReplicaStore.noSuchReplica();
    }
  }
}
