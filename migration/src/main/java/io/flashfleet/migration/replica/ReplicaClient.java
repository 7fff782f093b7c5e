package io.flashfleet.migration.replica;

import com.google.protobuf.ByteString;
import io.flashfleet.cache.CachedDisk;
import io.flashfleet.migration.state.DiskSpec;
import io.flashfleet.migration.state.VersionedJson;
import io.flashfleet.v1.EnrolRequest;
import io.flashfleet.v1.ReplicaBlocks;
import io.flashfleet.v1.Shipment;
import java.io.IOException;
import java.util.Objects;
import java.util.UUID;
import org.jspecify.annotations.Nullable;

/** The owner's session with one replica. It must not be used again once a call has failed. */
final class ReplicaClient {
  private record Session(ReplicaPeer peer, long token) {}

  final Roster.Member member;
  private final Replication host;
  private final long epoch;
  private @Nullable Session session;
  private @Nullable DiskSpec specSent;
  private long sequence;

  ReplicaClient(Replication host, Roster.Member member, long epoch) {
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

  /** Resumes a replica that an earlier process enrolled. Any block on either side may differ. */
  void resumeIfNeeded(CachedDisk disk, BlockSet held, BlockSet due) throws IOException {
    if (session != null) {
      return;
    }
    ReplicaPeer peer = host.peer(member);
    Session resumed = new Session(peer, peer.resume(member.ref(epoch)).getToken());
    for (long[] found = list(0); found.length > 0; found = list(found[found.length - 1] + 1)) {
      for (long block : found) {
        held.add(block);
        due.add(block);
      }
    }
    disk.transfer().forEachDirty((block, _) -> due.add(block));
    session = resumed;
  }

  private long[] list(long first) throws IOException {
    var request = member.request(first, ReplicaBatch.MAX_LISTED).setListOnly(true);
    return ReplicaBatch.verify(host.peer(member).read(request.build()));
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
}
