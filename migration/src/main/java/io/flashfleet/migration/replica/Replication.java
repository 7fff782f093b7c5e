package io.flashfleet.migration.replica;

import io.flashfleet.migration.image.ImageReport;
import io.flashfleet.migration.registry.Registry;
import io.flashfleet.migration.state.Claim;
import io.flashfleet.migration.state.DamagedFileException;
import io.flashfleet.migration.state.DiskSpec;
import io.flashfleet.migration.transfer.Clock;
import java.io.IOException;
import java.util.List;
import java.util.UUID;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** What all of a host's replicated disks share. {@code self} is the name of this agent. */
public record Replication(
    String self, Rosters rosters, ReplicaPeer.Directory peers, Registry registry, Clock clock) {
  private static final Logger LOG = LoggerFactory.getLogger(Replication.class);

  ReplicaPeer peer(Roster.Member member) {
    return peers.find(member.agent(), member.address());
  }

  /** Reads up to {@code limit} of a replica's blocks, from {@code first} on; none at the end. */
  ReplicaBatch fetch(Roster.Member member, long first, int limit) throws IOException {
    return ReplicaBatch.decode(peer(member).read(member.request(first, limit).build()));
  }

  /** Removes a disk's roster, and frees its replicas. Fails if the image is out of reach. */
  public void dissolve(String image, UUID diskId, long epoch) throws IOException {
    Roster roster = readIfSound(image);
    if (roster == null || roster.diskId().equals(diskId)) {
      rosters.delete(image);
      ImageReport.deleteBeside(image);
      if (roster != null) {
        roster.members().forEach(member -> retire(member, epoch));
      }
    }
  }

  /** Like {@link #dissolve}, but costs next to nothing for an image that has no roster. */
  public void dissolveIfAny(String image, UUID diskId, long epoch) throws IOException {
    if (Claim.isPossible(image) && readIfSound(image) != null) {
      dissolve(image, diskId, epoch);
    }
  }

  /** Before a clean disk switches to a new image, records there that the image has everything. */
  public void vouchFor(DiskSpec spec, UUID diskId, long epoch) throws IOException {
    if (spec.options().replicas() > 0) {
      rosters.write(new Roster(diskId, epoch, spec, List.of(), true));
    }
  }

  /** Reads a roster. A damaged one counts as none, since it proves no replica current. */
  public @Nullable Roster readIfSound(String image) throws IOException {
    try {
      return rosters.read(image);
    } catch (DamagedFileException e) {
      LOG.warn("a roster is passed over: {}", e.getMessage());
      return null;
    }
  }

  /** Asks for a replica to be freed. If the call fails, the replica frees itself later. */
  void retire(Roster.Member member, long epoch) {
    try {
      peer(member).retire(member.ref(epoch));
    } catch (IOException e) {
      LOG.debug("could not free a replica on agent {}: {}", member.agent(), e.getMessage());
    }
  }
}
