package io.flashfleet.migration.replica;

import io.flashfleet.migration.registry.AgentInfo;
import io.flashfleet.migration.state.DiskSpec;
import java.io.IOException;
import java.time.Duration;
import java.util.Comparator;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.Set;
import java.util.SplittableRandom;
import java.util.UUID;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/**
 * Asks agents in turn to keep a disk's replicas. Each disk ranks the agents by a hash of both
 * names, which spreads replicas over the fleet with no coordination. The mirror's monitor guards
 * its fields.
 */
final class Recruiter {
  private static final long FIRST_PAUSE_NS = Duration.ofMillis(500).toNanos();
  private static final long LONGEST_PAUSE_NS = Duration.ofSeconds(5).toNanos();

  /** The first of these labels that two agents both carry says whether they fail together. */
  private static final List<String> DOMAIN_LABELS = List.of("failure-domain", "rack", "zone");

  private final Replication host;
  private final Supplier<UUID> ids;
  private final Set<String> asked = new HashSet<>();
  private long pauseNs;
  private long nextNs;
  private volatile @Nullable String problem;

  Recruiter(Replication host, Supplier<UUID> ids) {
    this.host = host;
    this.ids = ids;
    nextNs = host.clock().nowNs();
  }

  boolean isDue() {
    return host.clock().nowNs() - nextNs >= 0;
  }

  @Nullable String problem() {
    return problem;
  }

  /** Enrols an empty replica, or returns null. All agents are asked before any is asked again. */
  @Nullable ReplicaClient recruit(DiskSpec spec, Roster roster, List<String> keepers) {
    List<AgentInfo> candidates = candidates(spec.name(), keepers);
    AgentInfo agent =
        candidates.stream()
            .filter(each -> !asked.contains(each.name()))
            .min(Comparator.comparing(each -> !host.registry().isOnline(each.name())))
            .orElse(null);
    if (agent == null) {
      if (candidates.isEmpty()) {
        problem =
            "no other agent is free to keep one; start one with --listen and the same --zookeeper, in another failure domain";
      }
      asked.clear();
      pauseNs = Math.clamp(pauseNs * 2, FIRST_PAUSE_NS, LONGEST_PAUSE_NS);
      nextNs = host.clock().nowNs() + pauseNs;
      return null;
    }
    asked.add(agent.name());
    var member = new Roster.Member(ids.get(), agent.name(), agent.address());
    var replica = new ReplicaClient(host, member, roster.epoch());
    try {
      replica.enrol(roster.diskId(), spec);
      problem = null;
      pauseNs = 0;
      return replica;
    } catch (IOException e) {
      problem = e.getMessage();
      return null;
    }
  }

  /**
   * Ranks the agents that may keep another replica: never in the owner's failure domain, and by
   * preference not in that of the {@code keepers}, which have a replica already.
   */
  private List<AgentInfo> candidates(String disk, List<String> keepers) {
    List<AgentInfo> fleet = host.registry().agents();
    List<AgentInfo> owners =
        fleet.stream().filter(each -> each.name().equals(host.self())).toList();
    List<AgentInfo> taken = fleet.stream().filter(agent -> keepers.contains(agent.name())).toList();
    return fleet.stream()
        .filter(agent -> !owners.isEmpty() && !owners.contains(agent) && !taken.contains(agent))
        .filter(agent -> !agent.address().isEmpty() && !failsWithAny(agent, owners))
        .sorted(
            Comparator.comparing((AgentInfo agent) -> failsWithAny(agent, taken))
                .thenComparing(agent -> rank(disk, agent.name())))
        .toList();
  }

  private static long rank(String disk, String agent) {
    return new SplittableRandom((long) disk.hashCode() << 32 ^ agent.hashCode()).nextLong();
  }

  private static boolean failsWithAny(AgentInfo agent, List<AgentInfo> others) {
    return others.stream().anyMatch(other -> shareDomain(agent.labels(), other.labels()));
  }

  private static boolean shareDomain(Map<String, String> one, Map<String, String> other) {
    return DOMAIN_LABELS.stream()
        .filter(label -> one.containsKey(label) && other.containsKey(label))
        .findFirst()
        .filter(label -> Objects.equals(one.get(label), other.get(label)))
        .isPresent();
  }
}
