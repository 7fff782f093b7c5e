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
import org.jspecify.annotations.Nullable;

/** Finds agents that will keep a disk's replicas, asking one at a time. */
final class Recruiter {
  private static final long FIRST_PAUSE_NS = Duration.ofMillis(500).toNanos();
  private static final long LONGEST_PAUSE_NS = Duration.ofSeconds(5).toNanos();

  private final Replication host;
  private final UUID diskId;
  private final long epoch;
  private final Set<String> asked = new HashSet<>();
  private long pauseNs;
  private long nextNs;
  private volatile @Nullable String problem;

  Recruiter(Replication host, UUID diskId, long epoch) {
    this.host = host;
    this.diskId = diskId;
    this.epoch = epoch;
    nextNs = host.clock().nowNs();
  }

  boolean isDue() {
    return host.clock().nowNs() - nextNs >= 0;
  }

  @Nullable String problem() {
    return problem;
  }

  /** Returns a new, empty replica, or null. One that was lost is asked last, the next time. */
  @Nullable Link recruit(DiskSpec spec, List<String> keepers) {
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
    Link link =
        new Link(host, new Roster.Member(UUID.randomUUID(), agent.name(), agent.address()), epoch);
    try {
      link.enrol(diskId, spec);
      problem = null;
      pauseNs = 0;
      return link;
    } catch (IOException e) {
      problem = e.getMessage();
      return null;
    }
  }
}
