package io.flashfleet.coordinator.leader;

import io.flashfleet.coordinator.view.HostView;
import io.flashfleet.v1.FleetEvent;
import io.flashfleet.v1.MoveOrder;
import io.flashfleet.v1.MoveOutcome;
import io.grpc.StatusRuntimeException;
import java.io.IOException;
import java.time.Duration;
import java.time.Instant;
import java.util.Collections;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Carries out the plan in force.
 *
 * <p>A move is stored as started before its order is sent. From then on, this leader or any later
 * one repeats the same order until the source agent gives an outcome. The agent acts on an id once,
 * so the move happens once.
 */
final class Dispatcher {
  private static final Logger LOG = LoggerFactory.getLogger(Dispatcher.class);

  private final FleetStore store;
  private final long term;
  private final Surroundings fleet;
  private final Instant elected;
  private final Map<String, Instant> doneSince = new HashMap<>();

  Dispatcher(FleetStore store, long term, Surroundings fleet) {
    this.store = store;
    this.term = term;
    this.fleet = fleet;
    elected = fleet.clock().instant();
  }

  void step() throws IOException {
    for (StoredMove move : store.decisions().agenda().moves()) {
      if (move.hasStarted()) {
        follow(move);
      }
    }
    startWhatMayStart();
  }

  /** Runs one move at a time on each host, in order, since a move may free room for the next. */
  private void startWhatMayStart() throws IOException {
    List<StoredMove> moves = store.decisions().agenda().moves();
    List<StoredMove> running = moves.stream().filter(StoredMove::hasStarted).toList();
    Set<String> busy = new HashSet<>();
    running.forEach(move -> Collections.addAll(busy, move.from(), move.to()));
    int free = fleet.policy().maxMoves() - running.size();
    for (StoredMove move : moves) {
      boolean hostsAreFree = !busy.contains(move.from()) && !busy.contains(move.to());
      Collections.addAll(busy, move.from(), move.to());
      if (free > 0 && hostsAreFree && start(move)) {
        free--;
        follow(move.startedAt(fleet.clock().instant()));
      }
    }
  }

  private boolean start(StoredMove move) throws IOException {
    HostView from = fleet.view().reportingHost(move.from()).orElse(null);
    HostView to = fleet.view().reportingHost(move.to()).orElse(null);
    if (from == null || to == null) {
      if (hasPassed(elected, fleet.view().silence())) {
        cancel(move, (from == null ? move.from() : move.to()) + " does not report");
      }
      return false;
    }
    // Under the lock, so that no move starts against a pin or cordon that was just acknowledged.
    synchronized (store) {
      Instant now = fleet.clock().instant();
      String reasonToCancel =
          new ProjectedFleet(store.decisions(), fleet.policy(), now).reasonToCancel(move, from, to);
      if (reasonToCancel != null) {
        cancel(move, reasonToCancel);
        return false;
      }
      store.change(
          agenda -> agenda.replacing(move.startedAt(now)),
          event(FleetEvent.Kind.KIND_MOVE_STARTED, move, "Moving %s: %s", move.reason()));
      return true;
    }
  }

  private void follow(StoredMove move) throws IOException {
    Optional<HostView> from = fleet.view().reportingHost(move.from());
    Optional<HostView> to = fleet.view().reportingHost(move.to());
    boolean arrived =
        to.flatMap(host -> host.vm(move.vm())).isPresent()
            && from.flatMap(host -> host.vm(move.vm())).isEmpty();
    MoveOutcome outcome = from.isPresent() ? ask(move, from.get(), to) : null;
    if (outcome == null) {
      Instant due = Instant.ofEpochMilli(move.startedMs()).plus(fleet.policy().moveTimeout());
      if (arrived) {
        succeed(move);
      } else if (hasPassed(Collections.max(List.of(due, elected)), fleet.view().silence())) {
        fail(move, move.from() + " does not answer");
      }
    } else if (outcome.getState() == MoveOutcome.State.STATE_FAILED) {
      fail(move, outcome.getProblem());
    } else if (outcome.getState() == MoveOutcome.State.STATE_DONE) {
      // The move stays in the plan until the hosts' reports show it, so its load is not missed.
      Instant since = doneSince.computeIfAbsent(move.id(), _ -> fleet.clock().instant());
      if (arrived || hasPassed(since, fleet.view().silence())) {
        succeed(move);
      }
    }
  }

  private @Nullable MoveOutcome ask(StoredMove move, HostView from, Optional<HostView> to)
      throws IOException {
    if (to.isEmpty() && !hasPassed(elected, fleet.view().silence())) {
      return null;
    }
    MoveOrder order =
        MoveOrder.newBuilder()
            .setId(move.id())
            .setTerm(term)
            .setFleetId(store.decisions().agenda().fleetId())
            .setVm(move.vm())
            .setTo(move.to())
            .setLibvirtUri(to.map(host -> host.report().getLibvirtUri()).orElse(""))
            .setTimeoutMs(fleet.policy().moveTimeout().toMillis())
            .build();
    try {
      return fleet.movers().order(from.report().getAddress(), order);
    } catch (StatusRuntimeException e) {
      LOG.warn("No word from {} on moving {}: {}", move.from(), move.vm(), e.getMessage());
      return null;
    }
  }

  private void succeed(StoredMove move) throws IOException {
    store.change(
        agenda -> agenda.afterSuccess(move, fleet.policy(), fleet.clock().instant()),
        event(FleetEvent.Kind.KIND_MOVE_DONE, move, "Moved %s%s", ""));
    doneSince.remove(move.id());
    fleet.meters().counter("flashfleet.coordinator.moves", "outcome", "done").increment();
  }

  private void fail(StoredMove move, String problem) throws IOException {
    store.change(
        agenda -> agenda.afterFailure(move, fleet.policy(), fleet.clock().instant()),
        event(FleetEvent.Kind.KIND_MOVE_FAILED, move, "Could not move %s: %s", problem));
    doneSince.remove(move.id());
    fleet.meters().counter("flashfleet.coordinator.moves", "outcome", "failed").increment();
  }

  private void cancel(StoredMove move, String reason) throws IOException {
    store.change(
        agenda -> agenda.without(move),
        event(FleetEvent.Kind.KIND_MOVE_CANCELLED, move, "Will not move %s: %s", reason));
    fleet.meters().counter("flashfleet.coordinator.moves", "outcome", "cancelled").increment();
  }

  private boolean hasPassed(Instant since, Duration duration) {
    return fleet.clock().instant().isAfter(since.plus(duration));
  }

  private static FleetEvent.Builder event(
      FleetEvent.Kind kind, StoredMove move, String sentence, String detail) {
    return FleetStore.event(kind, move.vm(), sentence.formatted(move.describe(), detail))
        .setMoveId(move.id());
  }
}
