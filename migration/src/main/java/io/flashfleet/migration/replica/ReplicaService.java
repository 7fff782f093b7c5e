package io.flashfleet.migration.replica;

import static io.flashfleet.migration.transfer.Statuses.answer;

import io.flashfleet.migration.transfer.Statuses;
import io.flashfleet.v1.EnrolRequest;
import io.flashfleet.v1.ReadReplicaRequest;
import io.flashfleet.v1.ReplicaAck;
import io.flashfleet.v1.ReplicaBlocks;
import io.flashfleet.v1.ReplicaGrpc;
import io.flashfleet.v1.ReplicaRef;
import io.flashfleet.v1.ReplicaSession;
import io.flashfleet.v1.Shipment;
import io.grpc.stub.ServerCallStreamObserver;
import io.grpc.stub.StreamObserver;
import java.io.IOException;

/** Offers this agent's flash for other agents' replicas, over gRPC. Its handlers block. */
public final class ReplicaService extends ReplicaGrpc.ReplicaImplBase {
  private final ReplicaPeer self;

  public ReplicaService(ReplicaPeer self) {
    this.self = self;
  }

  @Override
  public void enrol(EnrolRequest request, StreamObserver<ReplicaSession> out) {
    answer(out, () -> self.enrol(request));
  }

  @Override
  public void resume(ReplicaRef request, StreamObserver<ReplicaSession> out) {
    answer(out, () -> self.resume(request));
  }

  @Override
  public StreamObserver<Shipment> ship(StreamObserver<ReplicaAck> out) {
    // With a handler, an answer to an owner that has hung up is dropped quietly.
    ((ServerCallStreamObserver<ReplicaAck>) out).setOnCancelHandler(() -> {});
    return new StreamObserver<>() {
      private boolean hasFailed;

      @Override
      public void onNext(Shipment shipment) {
        try {
          if (!hasFailed) {
            out.onNext(self.ship(shipment).await());
          }
        } catch (IOException e) {
          hasFailed = true;
          out.onError(Statuses.encode(e));
        }
      }

      @Override
      public void onError(Throwable cause) {}

      @Override
      public void onCompleted() {
        if (!hasFailed) {
          out.onCompleted();
        }
      }
    };
  }

  @Override
  public void read(ReadReplicaRequest request, StreamObserver<ReplicaBlocks> out) {
    answer(out, () -> self.read(request));
  }

  @Override
  public void fence(ReplicaRef request, StreamObserver<ReplicaAck> out) {
    answer(out, () -> self.fence(request));
  }

  @Override
  public void retire(ReplicaRef request, StreamObserver<ReplicaAck> out) {
    answer(out, () -> self.retire(request));
  }
}
