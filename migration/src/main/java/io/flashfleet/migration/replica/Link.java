package io.flashfleet.migration.replica;

import com.google.protobuf.ByteString;
import io.flashfleet.cache.BlockTransfer;
import io.flashfleet.cache.CachedDisk;
import io.flashfleet.migration.state.DiskSpec;
import io.flashfleet.migration.state.VersionedJson;
import io.flashfleet.v1.EnrolRequest;
import io.flashfleet.v1.ReplicaBlocks;
import io.flashfleet.v1.ReplicaSession;
import io.flashfleet.v1.Shipment;
import java.io.IOException;
import java.util.Objects;
import java.util.UUID;
import org.jspecify.annotations.Nullable;

/** An owner's session with one replica. The first call that fails ends it for good. */
final class Link {
  final Roster.Member member;
  private final Replication host;
  private final long epoch;
  private @Nullable ReplicaSession session;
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
    session = host.peer(member).enrol(request);
    specSent = spec;
  }

  /** An earlier process's last writes were not noted, so any block on either side may differ. */
  void resumeIfNeeded(CachedDisk disk, Backlog backlog) throws IOException {
    if (session != null) {
      return;
    }
    ReplicaSession resumed = host.peer(member).resume(member.ref(epoch));
    for (long[] held = list(0); held.length > 0; held = list(held[held.length - 1] + 1)) {
      for (long block : held) {
        backlog.held.add(block);
        backlog.due.add(block);
      }
    }
    disk.transfer().forEachDirty((block, _) -> backlog.due.add(block));
    session = resumed;
  }

  private long[] list(long firstBlock) throws IOException {
    return Parcel.list(host.peer(member), member.id(), firstBlock);
  }

  ReplicaPeer.Pending ship(ReplicaBlocks blocks, DiskSpec spec) throws IOException {
    Shipment.Builder shipment =
        Shipment.newBuilder()
            .setReplica(member.ref(epoch))
            .setToken(Objects.requireNonNull(session).getToken())
            .setSequence(++sequence)
            .setBlocks(blocks);
    if (!spec.equals(specSent)) {
      shipment.setSpec(ByteString.copyFrom(VersionedJson.encode(spec)));
      specSent = spec;
    }
    return host.peer(member).ship(shipment.build());
  }

  /** Returns whether the replica had the very version that the owner's flash has lost. */
  boolean mend(BlockTransfer disk, long block) throws IOException {
    Parcel parcel = Parcel.fetch(host.peer(member), member.id(), block, 1);
    return parcel.blocks().length == 1
        && parcel.blocks()[0] == block
        && disk.mend(block, parcel.data(0));
  }
}
