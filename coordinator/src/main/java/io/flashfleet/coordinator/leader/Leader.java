package io.flashfleet.coordinator.leader;

import static io.flashfleet.coordinator.leader.FleetStore.event;
import static java.util.Objects.requireNonNull;

import com.google.common.collect.Sets;
import io.flashfleet.coordinator.plan.HostLoad;
import io.flashfleet.coordinator.plan.Placer;
import io.flashfleet.coordinator.plan.Planner;
import io.flashfleet.coordinator.view.HostView;
import io.flashfleet.migration.registry.AgentInfo;
import io.flashfleet.v1.FleetEvent;
import io.flashfleet.v1.FleetEvent.Kind;
import io.flashfleet.v1.FleetHost;
import io.flashfleet.v1.FleetMove;
import io.flashfleet.v1.FleetPlan;
import io.flashfleet.v1.FleetStatus;
import io.flashfleet.v1.PlaceRequest;
import io.flashfleet.v1.PlaceResponse;
import java.io.IOException;
import java.util.HashSet;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.function.Predicate;
import java.util.stream.Collectors;
import java.util.stream.Stream;

/** One term as leader: answers operators, and decides what to move. */
public final class Leader {
  private static final int MAX_NOTICES_PER_ROUND = 10;

  private record Notice(Kind kind, String host) {}

  private final FleetStore store;
  private final String address;
  private final long term;
  private final Surroundings fleet;
  private final Dispatcher dispatcher;

  /** The advice and warnings, by kind and host, that still apply and need not be logged again. */
  private final Set<Notice> noticed = new HashSet<>();

  Leader(FleetStore store, String address, long term, Surroundings fleet) throws IOException {
    this.store = store;
    this.address = address;
    this.term = term;
    this.fleet = fleet;
    dispatcher = new Dispatcher(store, term, fleet);
    int inherited = store.decisions().agenda().moves().size();
    String resuming = inherited == 0 ? "" : "; moves to resume: " + inherited;
    store.record(event(Kind.KIND_ELECTED, address, address + " leads" + resuming));
  }

  /** Starts and follows the moves of the plan in force. */
  void dispatch() throws IOException {
    dispatcher.step();
  }

  /** Plans for evacuations and lasting overloads, and acts or advises. */
  void review() throws IOException {
    Decisions decisions = store.decisions();
    List<HostView> hosts = fleet.view().reportingHosts();
    if (!fleet.view().isComplete() || hosts.stream().noneMatch(h -> needsPlan(h, decisions))) {
      noticed.clear();
      return;
    }
    Predicate<FleetMove> actsOn =
        move -> fleet.policy().automatic() || decisions.isEvacuating(move.getFrom());
    FleetPlan plan;
    synchronized (store) {
      plan = plan(false);
      queue(plan, actsOn);
    }
    Map<Notice, String> notices = new LinkedHashMap<>();
    for (FleetMove move : plan.getMovesList()) {
      if (!actsOn.test(move)) {
        notices.putIfAbsent(
            new Notice(Kind.KIND_ADVICE, move.getFrom()),
            "Advice: move %s to %s: %s".formatted(move.getVm(), move.getTo(), move.getReason()));
      }
    }
    for (FleetPlan.Unsolved host : plan.getUnsolvedList()) {
      notices.put(new Notice(Kind.KIND_NOTHING_FITS, host.getHost()), host.getReason());
    }
    give(notices);
    for (HostView host : hosts) {
      finishEvacuation(host);
    }
  }

  private boolean needsPlan(HostView host, Decisions decisions) {
    return host.overloadedWindows() >= fleet.policy().windows()
        || decisions.isEvacuating(host.name());
  }

  private void give(Map<Notice, String> messages) throws IOException {
    noticed.retainAll(messages.keySet());
    Set<Notice> fresh = Sets.difference(messages.keySet(), noticed);
    for (Notice notice : fresh.stream().limit(MAX_NOTICES_PER_ROUND).toList()) {
      store.record(event(notice.kind, notice.host, requireNonNull(messages.get(notice))));
      noticed.add(notice);
    }
  }

  private void finishEvacuation(HostView host) throws IOException {
    synchronized (store) {
      Decisions decisions = store.decisions();
      boolean isEmpty =
          host.report().getVmsCount() == 0
              && host.report().getDirtyBytes() == 0
              && decisions.agenda().moves().stream()
                  .noneMatch(m -> m.from().equals(host.name()) || m.to().equals(host.name()));
      if (isEmpty && decisions.isEvacuating(host.name())) {
        String message = host.name() + " holds no disks and no dirty data, and stays cordoned";
        store.setRule(
            host.name(),
            FleetHost.Rule.RULE_CORDONED,
            event(Kind.KIND_EVACUATED, host.name(), message));
      }
    }
  }

  /** Plans further moves. With {@code isImmediate}, even an overload that just began counts. */
  public FleetPlan plan(boolean isImmediate) throws IOException {
    List<HostLoad> hosts = projection().hosts(fleet.view().reportingHosts(), isImmediate);
    return fleet
        .meters()
        .timer("flashfleet.coordinator.planning")
        .record(() -> Planner.plan(hosts, fleet.policy().threshold(), Agenda.MAX_MOVES));
  }

  /** Plans, and adds the moves to the plan in force as far as it has room. */
  public FleetPlan rebalance(boolean isImmediate) throws IOException {
    synchronized (store) {
      FleetPlan plan = plan(isImmediate);
      List<StoredMove> queued = queue(plan, _ -> true);
      FleetPlan.Builder answer = plan.toBuilder();
      for (int i = 0; i < queued.size(); i++) {
        answer.setMoves(i, queued.get(i).toMessage());
      }
      return answer.build();
    }
  }

  private List<StoredMove> queue(FleetPlan plan, Predicate<FleetMove> wanted) throws IOException {
    Decisions decisions = store.decisions();
    List<StoredMove> before = decisions.agenda().moves();
    List<StoredMove> added =
        plan.getMovesList().stream()
            .filter(wanted)
            .limit(Agenda.MAX_MOVES - before.size())
            .map(move -> StoredMove.queue(move, decisions.isEvacuating(move.getFrom())))
            .toList();
    if (!added.isEmpty()) {
      String list = added.stream().map(StoredMove::describe).collect(Collectors.joining(", "));
      store.change(
          agenda -> agenda.withMoves(Stream.concat(before.stream(), added.stream()).toList()),
          event(Kind.KIND_PLANNED, address, "Planned to move " + list));
    }
    return added;
  }

  public PlaceResponse place(PlaceRequest request) throws IOException {
    List<HostView> hosts = fleet.view().reportingHosts();
    Set<String> warm =
        hosts.stream()
            .filter(host -> host.report().getWarmBasesList().contains(request.getBase()))
            .map(HostView::name)
            .collect(Collectors.toSet());
    return Placer.place(
        projection().hosts(hosts, false), fleet.policy().threshold(), warm, request);
  }

  public void setRule(String host, FleetHost.Rule rule) throws IOException {
    FleetEvent.Builder event =
        switch (rule) {
          case RULE_OPEN -> event(Kind.KIND_UNCORDONED, host, "Uncordoned " + host);
          case RULE_CORDONED -> event(Kind.KIND_CORDONED, host, "Cordoned " + host);
          case RULE_EVACUATING -> event(Kind.KIND_EVACUATING, host, "Evacuating " + host);
          case RULE_UNSPECIFIED, UNRECOGNIZED ->
              throw new IllegalArgumentException("the rule is open, cordoned or evacuating");
        };
    store.setRule(host, rule, event);
  }

  /** Refuses an unknown VM, since a pin on a misspelt name would silently protect nothing. */
  public void setPin(String vm, boolean pinned) throws IOException {
    boolean known =
        store.decisions().pins().contains(vm)
            || fleet.view().hosts().stream().anyMatch(host -> host.vm(vm).isPresent());
    if (!known) {
      throw new IllegalArgumentException(
          "no host reports a VM named " + vm + "; `flashfleet fleet status --vms` lists them");
    }
    store.setPin(
        vm,
        pinned,
        pinned
            ? event(Kind.KIND_PINNED, vm, "Pinned " + vm)
            : event(Kind.KIND_UNPINNED, vm, "Unpinned " + vm));
  }

  public List<FleetEvent> events(long afterId) throws IOException {
    return store.decisions().events().stream().filter(event -> event.getId() > afterId).toList();
  }

  /** The fleet's state. {@code registered} adds the agents that have never reported here. */
  public FleetStatus.Builder status(List<AgentInfo> registered, boolean withVms)
      throws IOException {
    return new StatusReport(store.decisions(), projection(), fleet)
        .build(registered, withVms)
        .setLeader(address)
        .setTerm(term);
  }

  private ProjectedFleet projection() throws IOException {
    return new ProjectedFleet(store.decisions(), fleet.policy(), fleet.clock().instant());
  }
}
