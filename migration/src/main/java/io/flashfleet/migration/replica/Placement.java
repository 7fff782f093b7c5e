package io.flashfleet.migration.replica;

import io.flashfleet.migration.registry.AgentInfo;
import java.util.Comparator;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.SplittableRandom;

/**
 * Chooses agents for a disk's replicas. Each disk ranks the agents by a hash of both names, which
 * spreads replicas over the fleet with no coordination.
 */
final class Placement {
  /** The first of these labels that two agents both carry says whether they fail together. */
  private static final List<String> DOMAIN_LABELS = List.of("failure-domain", "rack", "zone");

  private Placement() {}

  /**
   * Ranks the agents that may keep another replica: never in the owner's failure domain, and by
   * preference not in that of the {@code keepers}, which have a replica already.
   */
  static List<AgentInfo> candidates(
      String disk, String owner, List<String> keepers, List<AgentInfo> fleet) {
    List<AgentInfo> owners = fleet.stream().filter(agent -> agent.name().equals(owner)).toList();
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
