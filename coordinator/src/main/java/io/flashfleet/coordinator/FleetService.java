package io.flashfleet.coordinator;

import io.flashfleet.coordinator.dashboard.Dashboard;
import io.flashfleet.coordinator.leader.Election;
import io.flashfleet.coordinator.leader.Leader;
import io.flashfleet.coordinator.view.FleetView;
import io.flashfleet.migration.registry.Registry;
import io.flashfleet.migration.transport.Channels;
import io.flashfleet.migration.transport.Endpoint;
import io.flashfleet.v1.FleetGrpc;
import io.flashfleet.v1.FleetPlan;
import io.flashfleet.v1.FleetStatus;
import io.flashfleet.v1.GetFleetStatusRequest;
import io.flashfleet.v1.GetHistoryRequest;
import io.flashfleet.v1.GetHistoryResponse;
import io.flashfleet.v1.GetPlanRequest;
import io.flashfleet.v1.ListEventsRequest;
import io.flashfleet.v1.ListEventsResponse;
import io.flashfleet.v1.PlaceRequest;
import io.flashfleet.v1.PlaceResponse;
import io.flashfleet.v1.RebalanceRequest;
import io.flashfleet.v1.SetHostRuleRequest;
import io.flashfleet.v1.SetHostRuleResponse;
import io.flashfleet.v1.SetPinRequest;
import io.flashfleet.v1.SetPinResponse;
import io.grpc.CallOptions;
import io.grpc.Context;
import io.grpc.MethodDescriptor;
import io.grpc.Status;
import io.grpc.StatusRuntimeException;
import io.grpc.stub.ClientCalls;
import io.grpc.stub.StreamObserver;
import java.io.IOException;
import java.net.ConnectException;
import java.time.Duration;
import java.util.Optional;
import java.util.concurrent.locks.LockSupport;
import java.util.function.Supplier;

/** Answers operators if this coordinator leads, and passes their calls to the leader if not. */
final class FleetService extends FleetGrpc.FleetImplBase {
  /** Long enough for a dead leader's session to end, at the default timeout. */
  private static final Duration ELECTION_TIMEOUT = Duration.ofSeconds(15);

  private static final Duration RETRY_INTERVAL = Duration.ofMillis(100);

  private final Supplier<Election> election;
  private final Registry registry;
  private final FleetView view;
  private final Channels channels;

  @FunctionalInterface
  private interface LeadersAnswer<R> {
    R from(Leader leader) throws IOException;
  }

  FleetService(Supplier<Election> election, Registry registry, FleetView view, Channels channels) {
    this.election = election;
    this.registry = registry;
    this.view = view;
    this.channels = channels;
  }

  @Override
  public void getFleetStatus(GetFleetStatusRequest request, StreamObserver<FleetStatus> reply) {
    answer(
        FleetGrpc.getGetFleetStatusMethod(),
        request,
        reply,
        leader -> status(leader, request.getWithVms()));
  }

  private FleetStatus status(Leader leader, boolean withVms) throws IOException {
    return leader
        .status(registry.agents(), withVms)
        .addAllCoordinators(registry.coordinators())
        .build();
  }

  /** What the dashboard needs from the leader. */
  Dashboard.Briefing briefing() throws IOException {
    return new Dashboard.Briefing(
        ask(
            FleetGrpc.getGetFleetStatusMethod(),
            GetFleetStatusRequest.getDefaultInstance(),
            leader -> status(leader, false)),
        ask(
            FleetGrpc.getGetPlanMethod(),
            GetPlanRequest.getDefaultInstance(),
            leader -> leader.plan(false)));
  }

  @Override
  public void getHistory(GetHistoryRequest request, StreamObserver<GetHistoryResponse> reply) {
    RpcReplies.give(
        reply,
        () ->
            view.history(request)
                .orElseThrow(() -> unknown(request.getHost() + request.getVm(), " --vms")));
  }

  @Override
  public void listEvents(ListEventsRequest request, StreamObserver<ListEventsResponse> reply) {
    answer(
        FleetGrpc.getListEventsMethod(),
        request,
        reply,
        leader ->
            ListEventsResponse.newBuilder()
                .addAllEvents(leader.events(request.getAfter()))
                .build());
  }

  @Override
  public void getPlan(GetPlanRequest request, StreamObserver<FleetPlan> reply) {
    answer(FleetGrpc.getGetPlanMethod(), request, reply, leader -> leader.plan(request.getNow()));
  }

  @Override
  public void place(PlaceRequest request, StreamObserver<PlaceResponse> reply) {
    answer(FleetGrpc.getPlaceMethod(), request, reply, leader -> leader.place(request));
  }

  @Override
  public void rebalance(RebalanceRequest request, StreamObserver<FleetPlan> reply) {
    answer(
        FleetGrpc.getRebalanceMethod(),
        request,
        reply,
        leader -> leader.rebalance(request.getNow()));
  }

  @Override
  public void setHostRule(SetHostRuleRequest request, StreamObserver<SetHostRuleResponse> reply) {
    answer(
        FleetGrpc.getSetHostRuleMethod(),
        request,
        reply,
        leader -> {
          String host = request.getHost();
          if (host.isEmpty()
              || (view.reportingHost(host).isEmpty() && registry.agent(host).isEmpty())) {
            throw unknown(host, "");
          }
          leader.setRule(host, request.getRule());
          return SetHostRuleResponse.getDefaultInstance();
        });
  }

  @Override
  public void setPin(SetPinRequest request, StreamObserver<SetPinResponse> reply) {
    answer(
        FleetGrpc.getSetPinMethod(),
        request,
        reply,
        leader -> {
          leader.setPin(request.getVm(), request.getPinned());
          return SetPinResponse.getDefaultInstance();
        });
  }

  private <Q, R> void answer(
      MethodDescriptor<Q, R> method, Q request, StreamObserver<R> reply, LeadersAnswer<R> answer) {
    RpcReplies.give(reply, () -> ask(method, request, answer));
  }

  private <Q, R> R ask(MethodDescriptor<Q, R> method, Q request, LeadersAnswer<R> answer)
      throws IOException {
    long deadlineNs = System.nanoTime() + ELECTION_TIMEOUT.toNanos();
    while (System.nanoTime() - deadlineNs < 0 && !Context.current().isCancelled()) {
      Optional<Leader> leader = election.get().leader();
      Optional<R> response =
          leader.isPresent() ? Optional.of(answer.from(leader.get())) : forward(method, request);
      if (response.isPresent()) {
        return response.get();
      }
      LockSupport.parkNanos(RETRY_INTERVAL.toNanos());
    }
    String problem = election.get().problem();
    throw new IOException(
        "no coordinator leads; " + (problem.isEmpty() ? "try again shortly" : problem));
  }

  /** Forwards a call to the leader. Empty if it surely did not arrive, and so may be repeated. */
  private <Q, R> Optional<R> forward(MethodDescriptor<Q, R> method, Q request) throws IOException {
    String leader = election.get().otherLeader().orElse(null);
    if (leader == null) {
      return Optional.empty();
    }
    try {
      return Optional.of(
          ClientCalls.blockingUnaryCall(
              channels.to(Endpoint.tcp(leader)),
              method,
              CallOptions.DEFAULT.withDeadlineAfter(ELECTION_TIMEOUT.multipliedBy(2)),
              request));
    } catch (StatusRuntimeException e) {
      if (e.getCause() instanceof ConnectException) {
        return Optional.empty();
      }
      throw RpcReplies.naming("the leader at " + leader, e);
    }
  }

  private static StatusRuntimeException unknown(String name, String flag) {
    return Status.NOT_FOUND
        .withDescription(
            "the fleet does not know '%s'; `flashfleet fleet status%s` lists what it has"
                .formatted(name, flag))
        .asRuntimeException();
  }
}
