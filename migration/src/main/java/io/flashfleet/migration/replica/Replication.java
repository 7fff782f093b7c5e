package io.flashfleet.migration.replica;

import io.flashfleet.migration.registry.Registry;
import io.flashfleet.migration.state.Claim;
import io.flashfleet.migration.transfer.Clock;
import java.io.IOException;
import java.util.UUID;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** What all of a host's replicated disks share. */
public record Replication(
    String self, Rosters rosters, ReplicaPeer.Directory peers, Registry registry, Clock clock) {
  private static final Logger LOG = LoggerFactory.getLogger(Replication.class);

  ReplicaPeer peer(Roster.Member member) {
    return peers.find(member.agent(), member.address());
  }

  /** Removes the roster of a disk that no longer wants replicas, and frees them. */
  public void dissolve(String image, UUID diskId, long epoch) throws IOException {
    Roster roster = Claim.isPossible(image) ? rosters.read(image) : null;
    if (roster != null && roster.diskId().equals(diskId)) {
      rosters.delete(image);
      roster.members().forEach(member -> retire(member, epoch));
    }
  }

  /** A replica that does not hear this frees itself, once it finds that it is off the roster. */
  void retire(Roster.Member member, long epoch) {
    try {
      peer(member).retire(member.ref(epoch));
    } catch (IOException e) {
      LOG.debug("could not free a replica on agent {}: {}", member.agent(), e.getMessage());
    }
  }
}
