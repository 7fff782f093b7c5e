package io.flashfleet.migration.replica;

import com.google.protobuf.ByteString;
import io.flashfleet.cache.BlockTransfer;
import io.flashfleet.cache.CachedDisk;
import io.flashfleet.migration.state.DiskSpec;
import io.flashfleet.migration.state.VersionedJson;
import io.flashfleet.migration.transfer.LinkException;
import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.StorageException.Kind;
import io.flashfleet.v1.EnrolRequest;
import io.flashfleet.v1.ReplicaBlocks;
import io.flashfleet.v1.Shipment;
import java.io.IOException;
import java.util.Objects;
import java.util.UUID;
import org.jspecify.annotations.Nullable;

/** An owner's session with one replica. The first call that fails ends it for good. */
final class Link {
  private record Session(ReplicaPeer peer, long token) {}

  final Roster.Member member;
  private final Replication host;
  private final long epoch;
  private @Nullable Session session;
  private @Nullable DiskSpec specSent;
  private long sequence;

  Link(Replication host, Roster.Member member, long epoch) {
    this.host = host;
    this.member = member;
    this.epoch = epoch;
  }

  void enrol(UUID diskId, DiskSpec spec) throws IOException {
    EnrolRequest request =
        EnrolRequest.newBuilder()
            .setReplica(member.ref(epoch))
            .setDiskId(diskId.toString())
            .setSpec(ByteString.copyFrom(VersionedJson.encode(spec)))
            .build();
    ReplicaPeer peer = host.peer(member);
    session = new Session(peer, peer.enrol(request).getToken());
    specSent = spec;
  }

  /** An earlier process's last writes were not noted, so any block on either side may differ. */
  void resumeIfNeeded(CachedDisk disk, Backlog backlog) throws IOException {
    if (session != null) {
      return;
    }
    ReplicaPeer peer = host.peer(member);
    Session resumed = new Session(peer, peer.resume(member.ref(epoch)).getToken());
    for (long[] held = list(0); held.length > 0; held = list(held[held.length - 1] + 1)) {
      for (long block : held) {
        backlog.held.add(block);
        backlog.due.add(block);
      }
    }
    disk.transfer().forEachDirty((block, _) -> backlog.due.add(block));
    session = resumed;
  }

  /** Whether the replica can give some version of a block. Throws if that cannot be told. */
  boolean has(long block) throws IOException {
    try {
      long[] found = Parcel.fetch(host.peer(member), member.id(), block, 1).blocks();
      return found.length == 1 && found[0] == block;
    } catch (StorageException e) {
      if (e instanceof LinkException || (e.kind() != Kind.NOT_FOUND && e.kind() != Kind.IO)) {
        throw e;
      }
      return false;
    }
  }

  private long[] list(long firstBlock) throws IOException {
    return Parcel.list(host.peer(member), member.id(), firstBlock);
  }

  ReplicaPeer.Pending ship(ReplicaBlocks blocks, DiskSpec spec) throws IOException {
    Session current = Objects.requireNonNull(session);
    Shipment.Builder shipment =
        Shipment.newBuilder()
            .setReplica(member.ref(epoch))
            .setToken(current.token)
            .setSequence(++sequence)
            .setBlocks(blocks);
    if (!spec.equals(specSent)) {
      shipment.setSpec(ByteString.copyFrom(VersionedJson.encode(spec)));
      specSent = spec;
    }
    return current.peer.ship(shipment.build());
  }

  /** Returns whether the replica had the very version that the owner's flash has lost. */
  boolean mend(BlockTransfer disk, long block) throws IOException {
    Parcel parcel = Parcel.fetch(host.peer(member), member.id(), block, 1);
    return parcel.blocks().length == 1
        && parcel.blocks()[0] == block
        && disk.mend(block, parcel.sectors()[0], parcel.data(0));
  }
}
