package io.flashfleet.migration.host;

import io.flashfleet.migration.ownership.AgentAddress;
import io.flashfleet.migration.registry.Registry;
import io.flashfleet.migration.replica.RemoteReplica;
import io.flashfleet.migration.replica.ReplicaPeer;
import io.flashfleet.migration.transfer.Peer;
import io.flashfleet.migration.transfer.RemotePeer;
import io.flashfleet.migration.transport.Channels;
import io.flashfleet.migration.transport.Endpoint;
import java.io.IOException;
import java.time.Duration;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Finds other agents without waiting for ZooKeeper. It uses the address that was recorded with the
 * move, and asks ZooKeeper in the background whether the agent has come back at another.
 */
final class AddressBook implements Peer.Directory {
  private static final Logger LOG = LoggerFactory.getLogger(AddressBook.class);
  private static final long REFRESH_NS = Duration.ofSeconds(2).toNanos();

  private record Entry(String address, long askedNs) {}

  private final Registry registry;
  private final Channels channels;
  private final Map<AgentAddress, Entry> entries = new ConcurrentHashMap<>();

  AddressBook(Registry registry, Channels channels) {
    this.registry = registry;
    this.channels = channels;
  }

  @Override
  public Peer find(String name, String lastKnownAddress) {
    String address = addressOf(name, lastKnownAddress);
    return new RemotePeer(name, address, () -> channels.to(Endpoint.tcp(address)));
  }

  ReplicaPeer findReplica(String name, String lastKnownAddress) {
    String address = addressOf(name, lastKnownAddress);
    return new RemoteReplica(name, address, () -> channels.to(Endpoint.tcp(address)));
  }

  private String addressOf(String name, String lastKnownAddress) {
    AgentAddress agent = new AgentAddress(name, lastKnownAddress);
    long nowNs = System.nanoTime();
    Entry entry = entries.computeIfAbsent(agent, _ -> new Entry(lastKnownAddress, nowNs));
    if (nowNs - entry.askedNs > REFRESH_NS
        && registry.isConnected()
        && entries.replace(agent, entry, new Entry(entry.address, nowNs))) {
      Thread.ofVirtual().start(() -> refresh(agent));
    }
    return entry.address;
  }

  private void refresh(AgentAddress agent) {
    try {
      registry
          .agent(agent.name())
          .filter(found -> !found.address().isEmpty())
          .ifPresent(found -> entries.put(agent, new Entry(found.address(), System.nanoTime())));
    } catch (IOException e) {
      LOG.debug("could not look up agent {}: {}", agent.name(), e.getMessage());
    }
  }
}
