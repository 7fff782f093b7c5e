package io.flashfleet.migration.replica;

import io.flashfleet.v1.ReplicaAck;
import io.flashfleet.v1.ReplicaGrpc;
import io.flashfleet.v1.Shipment;
import io.grpc.Channel;
import io.grpc.Status;
import io.grpc.stub.StreamObserver;
import java.time.Duration;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.Future;

/**
 * One gRPC call that carries many shipments, one at a time, so that a flush pays for no headers,
 * timer or check of certificates. A stream is replaced after 20 seconds, so that certificates are
 * checked again, and has a deadline, so that it ends even if the disk's owner abandons it.
 */
final class ShipmentStream implements StreamObserver<ReplicaAck> {
  private static final Duration USED_FOR = Duration.ofSeconds(20);

  private final long startNs = System.nanoTime();
  private final StreamObserver<Shipment> shipments;
  private volatile CompletableFuture<ReplicaAck> answer =
      CompletableFuture.completedFuture(ReplicaAck.getDefaultInstance());
  private volatile Status end = Status.OK;

  ShipmentStream(Channel channel) {
    shipments =
        ReplicaGrpc.newStub(channel)
            .withExecutor(Runnable::run)
            .withDeadlineAfter(USED_FOR.multipliedBy(2))
            .ship(this);
  }

  /** False while an answer is outstanding, since it would be mistaken for the next one's. */
  boolean isUsable() {
    return end.isOk() && answer.isDone() && System.nanoTime() - startNs < USED_FOR.toNanos();
  }

  Future<ReplicaAck> send(Shipment shipment) {
    CompletableFuture<ReplicaAck> next = new CompletableFuture<>();
    answer = next;
    if (end.isOk()) {
      shipments.onNext(shipment);
    } else {
      next.completeExceptionally(end.asRuntimeException());
    }
    return next;
  }

  void finish() {
    shipments.onCompleted();
  }

  @Override
  public void onNext(ReplicaAck ack) {
    answer.complete(ack);
  }

  @Override
  public void onError(Throwable cause) {
    end = Status.fromThrowable(cause);
    answer.completeExceptionally(cause);
  }

  @Override
  public void onCompleted() {
    onError(Status.UNAVAILABLE.withDescription("it hung up").asRuntimeException());
  }
}
