package io.flashfleet.coordinator.leader;

import java.time.Instant;
import java.util.Comparator;
import java.util.List;
import java.util.Map;
import java.util.TreeMap;
import java.util.UUID;
import org.jspecify.annotations.Nullable;

/**
 * The moves that are queued or running (the <i>plan in force</i>), and the cool-downs and back-offs
 * after earlier ones. It is one ZooKeeper node, so it changes atomically and its size is bounded.
 *
 * @param vmRests VMs that may not move yet
 * @param hostRests hosts that may be given no VM yet, because a move to them failed
 */
record Agenda(
    String fleetId,
    long lastEventId,
    List<StoredMove> moves,
    Map<String, Rest> vmRests,
    Map<String, Rest> hostRests) {

  static final int MAX_MOVES = 128;
  private static final int MAX_RESTS = 1000;

  /** A cool-down, or with {@code failures} above 0 a back-off. */
  record Rest(long untilMs, int failures) {
    boolean lasts(Instant now) {
      return now.toEpochMilli() < untilMs;
    }
  }

  static Agenda ofNewFleet() {
    return new Agenda(UUID.randomUUID().toString(), 0, List.of(), Map.of(), Map.of());
  }

  Agenda withLastEventId(long id) {
    return new Agenda(fleetId, id, moves, vmRests, hostRests);
  }

  Agenda withMoves(List<StoredMove> replacement) {
    return new Agenda(fleetId, lastEventId, replacement, vmRests, hostRests);
  }

  Agenda replacing(StoredMove move) {
    return withMoves(moves.stream().map(m -> m.id().equals(move.id()) ? move : m).toList());
  }

  Agenda without(StoredMove move) {
    return withMoves(moves.stream().filter(m -> !m.id().equals(move.id())).toList());
  }

  Agenda afterSuccess(StoredMove move, BalancePolicy policy, Instant now) {
    Map<String, Rest> vms = current(vmRests, policy, now);
    Map<String, Rest> hosts = current(hostRests, policy, now);
    vms.put(move.vm(), new Rest(now.plus(policy.coolDown()).toEpochMilli(), 0));
    hosts.remove(move.to());
    return new Agenda(fleetId, lastEventId, without(move).moves, vms, hosts);
  }

  /** Either the VM or the destination may be at fault, so both back off. */
  Agenda afterFailure(StoredMove move, BalancePolicy policy, Instant now) {
    Map<String, Rest> vms = current(vmRests, policy, now);
    Map<String, Rest> hosts = current(hostRests, policy, now);
    vms.put(move.vm(), backOff(vms.get(move.vm()), policy, now));
    hosts.put(move.to(), backOff(hosts.get(move.to()), policy, now));
    return new Agenda(fleetId, lastEventId, without(move).moves, vms, hosts);
  }

  private static Rest backOff(@Nullable Rest last, BalancePolicy policy, Instant now) {
    int failures = last == null ? 1 : last.failures + 1;
    return new Rest(now.plus(policy.backOffAfter(failures)).toEpochMilli(), failures);
  }

  private static Map<String, Rest> current(
      Map<String, Rest> rests, BalancePolicy policy, Instant now) {
    Map<String, Rest> kept = new TreeMap<>();
    rests.entrySet().stream()
        .filter(
            e -> e.getValue().lasts(e.getValue().failures > 0 ? now.minus(policy.memory()) : now))
        .sorted(Comparator.comparingLong(e -> -e.getValue().untilMs))
        .limit(MAX_RESTS - 1)
        .forEach(e -> kept.put(e.getKey(), e.getValue()));
    return kept;
  }
}
