package io.flashfleet.coordinator;

import com.google.common.collect.AbstractIterator;
import com.google.protobuf.Descriptors.FieldDescriptor;
import com.google.protobuf.Message;
import io.flashfleet.coordinator.view.FleetView;
import io.flashfleet.migration.registry.AgentInfo;
import io.flashfleet.migration.registry.Ownership;
import io.flashfleet.migration.registry.Registry;
import io.flashfleet.migration.transport.Channels;
import io.flashfleet.migration.transport.Endpoint;
import io.flashfleet.v1.AdminGrpc;
import io.grpc.BindableService;
import io.grpc.CallOptions;
import io.grpc.MethodDescriptor;
import io.grpc.ServerServiceDefinition;
import io.grpc.ServiceDescriptor;
import io.grpc.Status;
import io.grpc.StatusRuntimeException;
import io.grpc.stub.ClientCalls;
import io.grpc.stub.ServerCalls;
import java.io.IOException;
import java.io.InputStream;
import java.time.Duration;
import java.util.Iterator;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import org.jspecify.annotations.Nullable;

/**
 * Serves the agents' admin interface by passing each call to the owner of the disk that it names.
 * The descriptors are the agents' own, and so is the role that each RPC needs.
 */
record AdminProxy(Registry registry, FleetView view, Channels channels) implements BindableService {
  private static final Duration LIST_DEADLINE = Duration.ofSeconds(10);

  /** Calls that name no disk, and whose answers from all hosts can be joined. */
  private static final Set<String> LISTS = Set.of("ListDisks", "ListMigrations");

  /** Calls that go to a disk's owner. The others, such as attach, concern the agent called. */
  private static final Set<String> FOR_OWNER =
      Set.of(
          "GetDisk",
          "SetDiskOptions",
          "DrainDisk",
          "DetachDisk",
          "MoveDisk",
          "ReleaseDisk",
          "ResizeDisk",
          "SnapshotDisk",
          "CancelMigration",
          "SetMigrationRate");

  @Override
  @SuppressWarnings("unchecked") // Every request and response of the service is a Message.
  public ServerServiceDefinition bindService() {
    ServiceDescriptor admin = AdminGrpc.getServiceDescriptor();
    ServerServiceDefinition.Builder service = ServerServiceDefinition.builder(admin);
    for (MethodDescriptor<?, ?> any : admin.getMethods()) {
      var method = (MethodDescriptor<Message, Message>) any;
      service.addMethod(
          method,
          ServerCalls.asyncServerStreamingCall(
              (request, reply) -> RpcReplies.giveAll(reply, () -> route(method, request))));
    }
    return service.build();
  }

  private Iterator<Message> route(MethodDescriptor<Message, Message> method, Message request)
      throws IOException {
    String name = String.valueOf(method.getBareMethodName());
    if (LISTS.contains(name)) {
      return List.of(askAll(method, request)).iterator();
    }
    FieldDescriptor field = request.getDescriptorForType().findFieldByName("name");
    String disk = field == null ? "" : request.getField(field).toString();
    if (disk.isEmpty() || !FOR_OWNER.contains(name)) {
      throw Status.FAILED_PRECONDITION
          .withDescription(
              "this is a coordinator, and the command concerns one host; send it to that host's"
                  + " agent, whose address `flashfleet fleet status` gives")
          .asRuntimeException();
    }
    AgentInfo owner = ownerOf(disk);
    return call(owner.name(), owner.address(), method, CallOptions.DEFAULT, request);
  }

  private AgentInfo ownerOf(String disk) throws IOException {
    Optional<Ownership> ownership = registry.ownerOf(disk);
    if (ownership.isEmpty()) {
      throw Status.NOT_FOUND
          .withDescription("no agent owns a disk named " + disk + "; `disk list` shows the disks")
          .asRuntimeException();
    }
    String owner = ownership.get().owner();
    return registry
        .agent(owner)
        .filter(agent -> !agent.address().isEmpty())
        .orElseThrow(
            () ->
                new IOException(
                    "%s owns %s but has no TCP address; use its admin socket"
                        .formatted(owner, disk)));
  }

  private Iterator<Message> call(
      String agent,
      String address,
      MethodDescriptor<Message, Message> method,
      CallOptions options,
      Message request) {
    Iterator<Message> responses =
        ClientCalls.blockingServerStreamingCall(
            channels.to(Endpoint.tcp(address)), method, options, request);
    return new AbstractIterator<>() {
      @Override
      protected @Nullable Message computeNext() {
        try {
          return responses.hasNext() ? responses.next() : endOfData();
        } catch (StatusRuntimeException e) {
          throw RpcReplies.naming("agent " + agent + " at " + address, e);
        }
      }
    };
  }

  /** Asks the hosts that report, all at once. */
  private Message askAll(MethodDescriptor<Message, Message> method, Message request) {
    CallOptions options = CallOptions.DEFAULT.withDeadlineAfter(LIST_DEADLINE);
    List<Iterator<Message>> calls =
        view.reportingHosts().stream()
            .map(host -> call(host.name(), host.report().getAddress(), method, options, request))
            .toList();
    Message.Builder joined = method.parseResponse(InputStream.nullInputStream()).toBuilder();
    calls.forEach(call -> call.forEachRemaining(joined::mergeFrom));
    for (FieldDescriptor field : joined.getDescriptorForType().getFields()) {
      if (!field.isRepeated()) {
        joined.clearField(field);
      }
    }
    return joined.build();
  }
}
