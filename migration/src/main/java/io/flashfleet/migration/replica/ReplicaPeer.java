package io.flashfleet.migration.replica;

import io.flashfleet.v1.EnrolRequest;
import io.flashfleet.v1.ReadReplicaRequest;
import io.flashfleet.v1.ReplicaAck;
import io.flashfleet.v1.ReplicaBlocks;
import io.flashfleet.v1.ReplicaRef;
import io.flashfleet.v1.ReplicaSession;
import io.flashfleet.v1.Shipment;
import java.io.IOException;

/** An agent that keeps replicas. replica.proto describes the calls. */
public interface ReplicaPeer {
  /** Finds agents without waiting for ZooKeeper. */
  interface Directory {
    ReplicaPeer find(String name, String lastKnownAddress);
  }

  /** An answer that may still be on its way. */
  interface Pending {
    ReplicaAck await() throws IOException;
  }

  ReplicaSession enrol(EnrolRequest request) throws IOException;

  ReplicaSession resume(ReplicaRef replica) throws IOException;

  /** Does not wait, so that the owner can sync its own flash meanwhile. */
  Pending ship(Shipment shipment) throws IOException;

  ReplicaBlocks read(ReadReplicaRequest request) throws IOException;

  ReplicaAck fence(ReplicaRef replica) throws IOException;

  ReplicaAck retire(ReplicaRef replica) throws IOException;
}
