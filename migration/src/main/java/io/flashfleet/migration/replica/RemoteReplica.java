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
import java.util.concurrent.TimeoutException;
import java.util.function.Function;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/** Another agent's replicas, over gRPC. Each session ships through an instance of its own. */
public final class RemoteReplica implements ReplicaPeer {
  /** The longest that a silent replica holds up a guest's flush. */
  private static final Duration DEADLINE = Duration.ofSeconds(5);

  private final String name;
  private final String address;
  private final Supplier<Channel> channel;
  private @Nullable ShipmentStream stream;

  /** The channel is asked for at each call, and may throw if the address is unusable. */
  public RemoteReplica(String name, String address, Supplier<Channel> channel) {
    this.name = name;
    this.address = address;
    this.channel = channel;
  }

  @Override
  public ReplicaSession enrol(EnrolRequest request) throws IOException {
    return call(stub -> stub.enrol(request));
  }

  @Override
  public ReplicaSession resume(ReplicaRef replica) throws IOException {
    return call(stub -> stub.resume(replica));
  }

  @Override
  public Pending ship(Shipment shipment) throws IOException {
    if (stream == null || !stream.isUsable()) {
      if (stream != null) {
        stream.finish();
      }
      stream = start(ShipmentStream::new);
    }
    long sentNs = System.nanoTime();
    Future<ReplicaAck> answer = stream.send(shipment);
    return () -> await(answer, sentNs);
  }

  @Override
  public ReplicaBlocks read(ReadReplicaRequest request) throws IOException {
    return call(stub -> stub.read(request));
  }

  @Override
  public ReplicaAck fence(ReplicaRef replica) throws IOException {
    return call(stub -> stub.fence(replica));
  }

  @Override
  public ReplicaAck retire(ReplicaRef replica) throws IOException {
    return call(stub -> stub.retire(replica));
  }

  private <T> T call(Function<ReplicaFutureStub, Future<T>> rpc) throws IOException {
    Future<T> answer = start(open -> rpc.apply(stubOn(open)));
    return await(answer, System.nanoTime());
  }

  private static ReplicaFutureStub stubOn(Channel open) {
    return ReplicaGrpc.newFutureStub(open).withExecutor(Runnable::run).withDeadlineAfter(DEADLINE);
  }

  // Calls run in gRPC's root context, so that a client that hangs up does not cancel them.
  private <T> T start(Function<Channel, T> call) throws IOException {
    Context previous = Context.ROOT.attach();
    try {
      return call.apply(channel.get());
    } catch (IllegalArgumentException e) {
      throw Statuses.unusableAddress(name, e);
    } finally {
      Context.ROOT.detach(previous);
    }
  }

  private <T> T await(Future<T> answer, long sentNs) throws IOException {
    Status failure;
    try {
      return Uninterruptibles.getUninterruptibly(
          answer, DEADLINE.minusNanos(System.nanoTime() - sentNs));
    } catch (ExecutionException e) {
      failure = Status.fromThrowable(e);
    } catch (TimeoutException e) {
      failure =
          Status.DEADLINE_EXCEEDED.withDescription("silent for " + DEADLINE.toSeconds() + " s");
    }
    throw Statuses.decode(failure.asRuntimeException(), name, address);
  }
}
