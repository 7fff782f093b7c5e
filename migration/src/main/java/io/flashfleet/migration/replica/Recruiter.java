package io.flashfleet.migration.replica;

import io.flashfleet.migration.registry.AgentInfo;
import io.flashfleet.migration.state.DiskSpec;
import java.io.IOException;
import java.time.Duration;
import java.util.Comparator;
import java.util.HashSet;
import java.util.List;
import java.util.Set;
import java.util.UUID;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/** Asks agents in turn to keep a disk's replicas. The mirror's monitor guards its fields. */
final class Recruiter {
  private static final long FIRST_PAUSE_NS = Duration.ofMillis(500).toNanos();
  private static final long LONGEST_PAUSE_NS = Duration.ofSeconds(5).toNanos();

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
    List<AgentInfo> candidates =
        Placement.candidates(spec.name(), host.self(), keepers, host.registry().agents());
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
}
