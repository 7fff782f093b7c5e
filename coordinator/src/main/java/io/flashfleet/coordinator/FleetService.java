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
import io.flashfleet.v1.SetHostRuleRequest;
import io.flashfleet.v1.SetHostRuleResponse;
import io.flashfleet.v1.SetPinRequest;
import io.flashfleet.v1.SetPinResponse;
import io.grpc.BindableService;
import io.grpc.CallOptions;
import io.grpc.Context;
import io.grpc.MethodDescriptor;
import io.grpc.ServerMethodDefinition;
import io.grpc.ServerServiceDefinition;
import io.grpc.Status;
import io.grpc.StatusRuntimeException;
import io.grpc.stub.ClientCalls;
import io.grpc.stub.ServerCalls;
import io.grpc.stub.StreamObserver;
import java.io.IOException;
import java.net.ConnectException;
import java.time.Duration;
import java.util.Optional;
import java.util.concurrent.locks.LockSupport;
import java.util.function.Supplier;

/** Answers operators if this coordinator leads, and passes their calls to the leader if not. */
record FleetService(
    Supplier<Election> election, Registry registry, FleetView view, Channels channels)
    implements BindableService {
  /** Long enough for a dead leader's session to end, at the default timeout. */
  private static final Duration ELECTION_TIMEOUT = Duration.ofSeconds(15);

  private static final Duration RETRY_INTERVAL = Duration.ofMillis(100);

  @FunctionalInterface
  private interface LeaderRpc<Q, R> {
    R answer(Leader leader, Q request) throws IOException;
  }

  @Override
  public ServerServiceDefinition bindService() {
    return ServerServiceDefinition.builder(FleetGrpc.getServiceDescriptor())
        .addMethod(FleetGrpc.getGetHistoryMethod(), ServerCalls.asyncUnaryCall(this::history))
        .addMethod(onLeader(FleetGrpc.getGetFleetStatusMethod(), this::status))
        .addMethod(onLeader(FleetGrpc.getListEventsMethod(), FleetService::events))
        .addMethod(onLeader(FleetGrpc.getGetPlanMethod(), FleetService::plan))
        .addMethod(onLeader(FleetGrpc.getPlaceMethod(), Leader::place))
        .addMethod(
            onLeader(
                FleetGrpc.getRebalanceMethod(),
                (leader, request) -> leader.rebalance(request.getNow())))
        .addMethod(onLeader(FleetGrpc.getSetHostRuleMethod(), this::setHostRule))
        .addMethod(onLeader(FleetGrpc.getSetPinMethod(), FleetService::setPin))
        .build();
  }

  private FleetStatus status(Leader leader, GetFleetStatusRequest request) throws IOException {
    return leader
        .status(registry.agents(), request.getWithVms())
        .addAllCoordinators(registry.coordinators())
        .build();
  }

  /** What the dashboard needs from the leader. */
  Dashboard.Briefing briefing() throws IOException {
    return new Dashboard.Briefing(
        ask(
            FleetGrpc.getGetFleetStatusMethod(),
            GetFleetStatusRequest.getDefaultInstance(),
            this::status),
        ask(FleetGrpc.getGetPlanMethod(), GetPlanRequest.getDefaultInstance(), FleetService::plan));
  }

  /** Every coordinator gets the agents' reports, so this needs no leader. */
  private void history(GetHistoryRequest request, StreamObserver<GetHistoryResponse> reply) {
    RpcReplies.give(
        reply,
        () ->
            view.history(request)
                .orElseThrow(() -> unknown(request.getHost() + request.getVm(), " --vms")));
  }

  private static ListEventsResponse events(Leader leader, ListEventsRequest request)
      throws IOException {
    return ListEventsResponse.newBuilder().addAllEvents(leader.events(request.getAfter())).build();
  }

  private static FleetPlan plan(Leader leader, GetPlanRequest request) throws IOException {
    return leader.plan(request.getNow());
  }

  private SetHostRuleResponse setHostRule(Leader leader, SetHostRuleRequest request)
      throws IOException {
    String host = request.getHost();
    if (host.isEmpty() || (view.reportingHost(host).isEmpty() && registry.agent(host).isEmpty())) {
      throw unknown(host, "");
    }
    leader.setRule(host, request.getRule());
    return SetHostRuleResponse.getDefaultInstance();
  }

  private static SetPinResponse setPin(Leader leader, SetPinRequest request) throws IOException {
    leader.setPin(request.getVm(), request.getPinned());
    return SetPinResponse.getDefaultInstance();
  }

  private <Q, R> ServerMethodDefinition<Q, R> onLeader(
      MethodDescriptor<Q, R> method, LeaderRpc<Q, R> rpc) {
    return ServerMethodDefinition.create(
        method,
        ServerCalls.asyncUnaryCall(
            (request, reply) -> RpcReplies.give(reply, () -> ask(method, request, rpc))));
  }

  private <Q, R> R ask(MethodDescriptor<Q, R> method, Q request, LeaderRpc<Q, R> rpc)
      throws IOException {
    long deadlineNs = System.nanoTime() + ELECTION_TIMEOUT.toNanos();
    while (System.nanoTime() - deadlineNs < 0 && !Context.current().isCancelled()) {
      Optional<Leader> leader = election.get().leader();
      Optional<R> response =
          leader.isPresent()
              ? Optional.of(rpc.answer(leader.get(), request))
              : forward(method, request);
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
