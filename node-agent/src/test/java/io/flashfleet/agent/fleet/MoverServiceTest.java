package io.flashfleet.agent.fleet;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.awaitility.Awaitility.await;

import io.flashfleet.v1.HostReport;
import io.flashfleet.v1.MoveOrder;
import io.flashfleet.v1.MoveOutcome;
import io.flashfleet.v1.VmReport;
import io.grpc.stub.StreamObserver;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.atomic.AtomicInteger;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

class MoverServiceTest {
  private static final VmReport WEB = VmReport.newBuilder().setName("web").addDisks("d").build();

  @TempDir Path state;
  private final AtomicInteger attempts = new AtomicInteger();
  private final CompletableFuture<String> migration = new CompletableFuture<>();
  private volatile List<VmReport> vms = List.of(WEB);
  private MoverService service;

  @BeforeEach
  void restart() {
    service =
        new MoverService(
            state,
            new LocalHost() {
              @Override
              public HostReport report() {
                return HostReport.newBuilder().addAllVms(vms).build();
              }

              @Override
              public void move(VmReport vm, MoveOrder order) throws IOException {
                attempts.incrementAndGet();
                if (!migration.join().isEmpty()) {
                  throw new IOException(migration.join());
                }
              }
            });
  }

  @Test
  void aRepeatedOrderIsActedOnOnce() {
    assertThat(order("m1", 5).getState()).isEqualTo(MoveOutcome.State.STATE_RUNNING);
    assertThat(order("m1", 6).getState()).isEqualTo(MoveOutcome.State.STATE_RUNNING);
    migration.complete("");
    await().until(() -> order("m1", 6).getState() == MoveOutcome.State.STATE_DONE);
    restart();
    assertThat(order("m1", 7).getState()).isEqualTo(MoveOutcome.State.STATE_DONE);
    assertThat(attempts).hasValue(1);
  }

  @Test
  void aDeposedLeaderStartsNothingEvenAfterARestart() {
    vms = List.of();
    assertThat(order("m1", 6).getProblem()).isEqualTo("it is not on this host");
    vms = List.of(WEB);
    restart();
    assertThatThrownBy(() -> order("m2", 5)).hasMessageContaining("has been deposed");
    assertThat(attempts).hasValue(0);
  }

  @Test
  void aFailureKeepsItsReason() {
    migration.complete("virsh migrate failed: no route");
    await().until(() -> order("m1", 1).getProblem().equals("virsh migrate failed: no route"));
    assertThat(attempts).hasValue(1);
  }

  @Test
  void aMoveCutOffByARestartIsJudgedByWhereTheDisksAre() {
    order("m1", 1);
    order("m2", 1);
    await().until(() -> attempts.get() == 2);
    restart();
    vms = List.of(WEB.toBuilder().setHeld(HostReports.MIGRATING).build());
    assertThat(order("m1", 1).getState()).isEqualTo(MoveOutcome.State.STATE_RUNNING);
    vms = List.of(WEB.toBuilder().setName("disk:d").build());
    assertThat(order("m1", 1).getState()).isEqualTo(MoveOutcome.State.STATE_FAILED);
    vms = List.of();
    assertThat(order("m2", 1).getState()).isEqualTo(MoveOutcome.State.STATE_DONE);
    assertThat(attempts).hasValue(2);
  }

  @Test
  void aNewerLedgerIsRefused() throws IOException {
    Files.writeString(state.resolve("moves.json"), "{\"version\":2}");
    assertThatThrownBy(() -> order("m1", 1)).hasMessageContaining("format version 2");
    assertThat(attempts).hasValue(0);
  }

  private MoveOutcome order(String id, long term) {
    var outcome = new CompletableFuture<MoveOutcome>();
    service.move(
        MoveOrder.newBuilder().setId(id).setTerm(term).setVm("web").setTimeoutMs(1000).build(),
        new StreamObserver<>() {
          @Override
          public void onNext(MoveOutcome value) {
            outcome.complete(value);
          }

          @Override
          public void onError(Throwable failure) {
            outcome.completeExceptionally(failure);
          }

          @Override
          public void onCompleted() {}
        });
    return outcome.join();
  }
}
