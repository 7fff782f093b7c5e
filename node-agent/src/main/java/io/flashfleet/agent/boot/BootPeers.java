package io.flashfleet.agent.boot;

import com.google.common.hash.Hashing;
import com.google.common.util.concurrent.Uninterruptibles;
import io.flashfleet.migration.registry.AgentInfo;
import io.flashfleet.migration.registry.Registry;
import io.flashfleet.migration.transport.Channels;
import io.flashfleet.v1.BootBase;
import io.flashfleet.v1.FindBootCacheResponse;
import java.nio.charset.StandardCharsets;
import java.time.Duration;
import java.util.Comparator;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.Future;
import java.util.function.Function;
import java.util.stream.Stream;

/**
 * Finds the agent to ask about a base. Every agent ranks the agents in the same order for a base:
 * storage nodes first, then by rendezvous hash. The first that answers is the base's <i>home</i>,
 * which records for everybody and is given what others build. So agents agree with no election, and
 * a search asks only the first few. The list of agents is read ahead of time, never for a guest.
 */
final class BootPeers {
  static final String ROLE_LABEL = "boot-cache";
  static final String STORAGE_NODE = "storage-node";

  private static final int ASKED = 8;

  /** A peer with a sealed cache, or else the home. */
  record Source(BootPeer peer, boolean isSealed) {}

  final String self;

  private final Registry registry;
  private final Function<AgentInfo, BootPeer> peerOf;
  private final Counters counters;
  private volatile List<AgentInfo> members = List.of();

  BootPeers(
      String self, Registry registry, Channels channels, Duration timeout, Counters counters) {
    this.self = self;
    this.registry = registry;
    this.counters = counters;
    peerOf = agent -> new BootPeer(agent, channels, timeout, counters);
  }

  /** Reloads the list of agents. If ZooKeeper is down, keeps the old list and returns false. */
  synchronized boolean refresh() {
    boolean wasConnected = registry.isConnected();
    List<AgentInfo> online =
        registry.agents().stream()
            .filter(agent -> agent.labels().containsKey(ROLE_LABEL) && !agent.address().isEmpty())
            .filter(agent -> registry.isOnline(agent.name()))
            .toList();
    boolean isAnswered = wasConnected && registry.isConnected();
    if (isAnswered) {
      members = online;
    }
    return isAnswered;
  }

  Optional<BootPeer> named(String name) {
    return members.stream().filter(agent -> agent.name().equals(name)).findFirst().map(peerOf);
  }

  /** The home of a base, or nothing if this agent is the home. */
  Optional<BootPeer> homeOf(BootBase base) {
    return ranked(base).findFirst().filter(agent -> !agent.name().equals(self)).map(peerOf);
  }

  /**
   * Finds the peer to read from, within the timeout: empty if no peer has the cache and this agent
   * is the home. Agents in {@code failed} are passed over, and those that do not answer are added
   * to it.
   */
  Optional<Source> search(BootBase base, String alsoAsk, Set<String> failed) {
    List<BootPeer> candidates =
        Stream.concat(ranked(base).limit(ASKED).map(peerOf), named(alsoAsk).stream())
            .filter(peer -> !failed.contains(peer.name()))
            .toList();
    Map<String, Future<FindBootCacheResponse>> answers = new HashMap<>();
    candidates.stream()
        .filter(peer -> !peer.name().equals(self))
        .forEach(peer -> answers.put(peer.name(), peer.find(base)));
    BootPeer home = null;
    for (BootPeer peer : candidates) {
      Future<FindBootCacheResponse> answer = answers.get(peer.name());
      try {
        if (answer != null && Uninterruptibles.getUninterruptibly(answer).getSealed()) {
          return Optional.of(new Source(peer, true));
        }
        home = home == null ? peer : home;
      } catch (ExecutionException _) {
        counters.peerFailures.increment();
        failed.add(peer.name());
      }
    }
    return Optional.ofNullable(home)
        .filter(peer -> !peer.name().equals(self))
        .map(peer -> new Source(peer, false));
  }

  private Stream<AgentInfo> ranked(BootBase base) {
    Comparator<AgentInfo> storageFirst =
        Comparator.comparing(agent -> !STORAGE_NODE.equals(agent.labels().get(ROLE_LABEL)));
    return members.stream()
        .sorted(
            storageFirst.thenComparingLong(
                agent ->
                    Hashing.farmHashFingerprint64()
                        .hashString(base.getId() + agent.name(), StandardCharsets.UTF_8)
                        .asLong()));
  }
}
