package io.flashfleet.migration.replica;

import com.google.common.util.concurrent.Uninterruptibles;
import io.flashfleet.migration.transfer.Statuses;
import io.flashfleet.v1.EnrolRequest;
import io.flashfleet.v1.ReadReplicaRequest;
import io.flashfleet.v1.ReplicaAck;
import io.flashfleet.v1.ReplicaBlocks;
import io.flashfleet.v1.ReplicaGrpc;
import io.flashfleet.v1.ReplicaGrpc.ReplicaFutureStub;
import io.flashfleet.v1.ReplicaRef;
import io.flashfleet.v1.ReplicaSession;
import io.flashfleet.v1.Shipment;
import io.grpc.Channel;
import io.grpc.Context;
import io.grpc.Status;
import java.io.IOException;
import java.time.Duration;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.Future;
import java.util.function.Function;
import java.util.function.Supplier;

/** Another agent's replicas, over gRPC. */
public final class RemoteReplica implements ReplicaPeer {
  /** The longest that a silent replica holds up a guest's flush. */
  private static final Duration DEADLINE = Duration.ofSeconds(5);

  private final String name;
  private final String address;
  private final Supplier<Channel> channel;

  /** The channel is asked for at each call, and may throw if the address is unusable. */
  public RemoteReplica(String name, String address, Supplier<Channel> channel) {
    this.name = name;
    this.address = address;
    this.channel = channel;
  }

  @Override
  public ReplicaSession enrol(EnrolRequest request) throws IOException {
    return await(start(stub -> stub.enrol(request)));
  }

  @Override
  public ReplicaSession resume(ReplicaRef replica) throws IOException {
    return await(start(stub -> stub.resume(replica)));
  }

  @Override
  public Pending ship(Shipment shipment) throws IOException {
    Future<ReplicaAck> answer = start(stub -> stub.ship(shipment));
    return () -> await(answer);
  }

  @Override
  public ReplicaBlocks read(ReadReplicaRequest request) throws IOException {
    return await(start(stub -> stub.read(request)));
  }

  @Override
  public ReplicaAck fence(ReplicaRef replica) throws IOException {
    return await(start(stub -> stub.fence(replica)));
  }

  @Override
  public ReplicaAck retire(ReplicaRef replica) throws IOException {
    return await(start(stub -> stub.retire(replica)));
  }

  // The root context, because the work goes on even if whoever asked for it has hung up.
  private <T> Future<T> start(Function<ReplicaFutureStub, Future<T>> call) throws IOException {
    Context previous = Context.ROOT.attach();
    try {
      return call.apply(
          ReplicaGrpc.newFutureStub(channel.get())
              .withExecutor(Runnable::run)
              .withDeadlineAfter(DEADLINE));
    } catch (IllegalArgumentException e) {
      throw Statuses.unusableAddress(name, e);
    } finally {
      Context.ROOT.detach(previous);
    }
  }

  private <T> T await(Future<T> answer) throws IOException {
    try {
      return Uninterruptibles.getUninterruptibly(answer);
    } catch (ExecutionException e) {
      throw Statuses.decode(Status.fromThrowable(e).asRuntimeException(), name, address);
    }
  }
}
