package io.flashfleet.migration.ownership;

import io.flashfleet.migration.registry.Registry;
import io.flashfleet.migration.replica.Replication;
import io.flashfleet.migration.transfer.Peer;
import java.io.IOException;
import java.util.UUID;
import java.util.function.Supplier;

/**
 * This agent's place among the others: who it is, and how it reaches them.
 *
 * @param ids makes the ids of disks and moves, which no agent may repeat
 */
public record Fleet(
    AgentAddress self,
    Registry registry,
    Peer.Directory peers,
    Replication replication,
    Supplier<UUID> ids) {
  public String name() {
    return self.name();
  }

  public Peer peer(AgentAddress agent) {
    return peers.find(agent.name(), agent.address());
  }

  /** Frees a disk's replicas and deletes their roster, if it has one. */
  public void dissolveReplicas(StoredDisk disk) throws IOException {
    replication.dissolveIfAny(disk.image(), disk.id(), disk.epoch());
  }

  public UUID newId() {
    return ids.get();
  }
}
