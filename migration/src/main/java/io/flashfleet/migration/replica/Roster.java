package io.flashfleet.migration.replica;

import io.flashfleet.migration.state.Claim;
import io.flashfleet.migration.state.DiskSpec;
import io.flashfleet.v1.ReadReplicaRequest;
import io.flashfleet.v1.ReplicaRef;
import java.util.List;
import java.util.UUID;
import org.jspecify.annotations.Nullable;

/**
 * Which replicas of a disk are current. It lies beside the image, the one place that an owner and
 * its successor can both reach, and it is brought up to date before any flush returns. So a replica
 * that it lists has every flushed write that the image lacks, and a takeover uses no other replica.
 *
 * @param isImageComplete whether the image has every flushed write, so that no replica is needed
 */
public record Roster(
    UUID diskId, long epoch, DiskSpec spec, List<Member> members, boolean isImageComplete) {

  /** One replica, and the agent that keeps it. */
  public record Member(UUID id, String agent, String address) {
    ReplicaRef ref(long callersEpoch) {
      return ReplicaRef.newBuilder().setId(id.toString()).setEpoch(callersEpoch).build();
    }

    ReadReplicaRequest.Builder request(long first, int limit) {
      return ReadReplicaRequest.newBuilder()
          .setId(id.toString())
          .setFirstBlock(first)
          .setLimit(limit);
    }
  }

  /** Whether this roster is of the disk that claims the image, and not left by an earlier one. */
  public boolean belongsTo(@Nullable Claim claim) {
    return claim != null && !claim.lifted() && claim.id().equals(diskId);
  }

  /** Whether a takeover would find every flushed write. */
  boolean isProtected() {
    return isImageComplete || !members.isEmpty();
  }

  boolean lists(UUID replica) {
    return members.stream().anyMatch(member -> member.id.equals(replica));
  }
}
