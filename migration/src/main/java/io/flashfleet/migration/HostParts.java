package io.flashfleet.migration;

import io.flashfleet.cache.FlashCache;
import io.flashfleet.migration.registry.Registry;
import io.flashfleet.migration.replica.Replication;
import io.flashfleet.migration.transfer.Clock;
import io.flashfleet.migration.transfer.Patience;
import io.flashfleet.migration.transfer.Peer;
import io.flashfleet.migration.transfer.RateLimit;
import java.io.IOException;
import java.util.List;

/** What all of a host's disks share. */
record HostParts(
    HostSettings settings,
    FlashCache cache,
    StateDirectory state,
    ImageSource images,
    Registry registry,
    Peer.Directory peers,
    Replication replication,
    Exports exports,
    Clock clock,
    Patience patience,
    RateLimit limit) {

  Agent self() {
    return new Agent(settings.name(), settings.peerAddress());
  }

  Peer peer(Agent agent) {
    return peers.find(agent.name(), agent.address());
  }

  /** Drops a layer, dirty or not. If the flash has failed, that is left to the next start. */
  void forgetLayer(String layer) throws IOException {
    cache.forget(layer, true);
    if (cache.failure() != null) {
      state.addStaleLayers(cache.id(), List.of(layer));
    }
  }
}
