package io.flashfleet.migration.replica;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.flashfleet.migration.transport.Channels;
import io.flashfleet.migration.transport.Endpoint;
import io.flashfleet.migration.transport.RpcServer;
import io.flashfleet.migration.transport.Security;
import io.flashfleet.v1.ReplicaAck;
import io.flashfleet.v1.ReplicaGrpc;
import io.flashfleet.v1.Shipment;
import io.grpc.Status;
import io.grpc.stub.StreamObserver;
import java.io.IOException;
import java.util.List;
import java.util.concurrent.BlockingQueue;
import java.util.concurrent.LinkedBlockingQueue;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;

/** A shipment counts as stored only by its own answer, whatever becomes of the call. */
@Timeout(60)
class RemoteReplicaTest {
  private static final Shipment SHIPMENT = Shipment.getDefaultInstance();
  private static final ReplicaAck ACK = ReplicaAck.getDefaultInstance();

  /** For each shipment that has arrived, the call that it came by. */
  private final BlockingQueue<StreamObserver<ReplicaAck>> arrivals = new LinkedBlockingQueue<>();

  private final Channels channels = new Channels(Security.insecure());
  private RpcServer server;
  private RemoteReplica replica;

  private final class Keeper extends ReplicaGrpc.ReplicaImplBase {
    @Override
    public StreamObserver<Shipment> ship(StreamObserver<ReplicaAck> call) {
      return new StreamObserver<>() {
        @Override
        public void onNext(Shipment shipment) {
          arrivals.add(call);
        }

        @Override
        public void onError(Throwable cause) {}

        @Override
        public void onCompleted() {}
      };
    }
  }

  @BeforeEach
  void start() throws IOException {
    server =
        RpcServer.start(Endpoint.tcp("127.0.0.1:0"), Security.insecure(), List.of(new Keeper()));
    replica = new RemoteReplica("b", "loopback", () -> channels.to(server.endpoint()));
  }

  @AfterEach
  void stop() throws IOException {
    channels.close();
    server.close();
  }

  private StreamObserver<ReplicaAck> shipAndAnswer() throws Exception {
    ReplicaPeer.Pending pending = replica.ship(SHIPMENT);
    StreamObserver<ReplicaAck> call = arrivals.take();
    call.onNext(ACK);
    pending.await();
    return call;
  }

  @Test
  void shipmentsShareACallUntilItFails() throws Exception {
    StreamObserver<ReplicaAck> call = shipAndAnswer();
    ReplicaPeer.Pending refused = replica.ship(SHIPMENT);
    assertThat(arrivals.take()).isSameAs(call);
    call.onError(Status.PERMISSION_DENIED.withDescription("taken over").asRuntimeException());
    assertThatThrownBy(refused::await).hasMessage("agent b says: taken over");
    assertThat(shipAndAnswer()).isNotSameAs(call);
  }

  @Test
  void hangingUpIsNoAnswer() throws Exception {
    shipAndAnswer();
    ReplicaPeer.Pending pending = replica.ship(SHIPMENT);
    arrivals.take().onCompleted();
    assertThatThrownBy(pending::await).hasMessageContaining("hung up");
  }

  @Test
  void aLateAnswerDoesNotHideALaterSilence() throws Exception {
    replica.ship(SHIPMENT);
    StreamObserver<ReplicaAck> first = arrivals.take();
    ReplicaPeer.Pending second = replica.ship(SHIPMENT);
    arrivals.take();
    first.onNext(ACK);
    assertThatThrownBy(second::await).hasMessageContaining("silent for 5 s");
  }
}
