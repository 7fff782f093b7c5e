package io.flashfleet.agent.fleet;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import io.flashfleet.v1.MoveOrder;
import io.flashfleet.v1.MoveOutcome;
import io.flashfleet.v1.MoverGrpc;
import io.flashfleet.v1.VmReport;
import io.grpc.Status;
import io.grpc.StatusException;
import io.grpc.stub.StreamObserver;
import java.io.IOException;
import java.nio.file.Path;
import java.util.Collections;
import java.util.HashSet;
import java.util.List;
import java.util.Set;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Takes orders from the leader. An order is recorded before it is acted on, so however often it is
 * repeated, by whichever leader and across restarts of this agent, the move is tried once.
 */
public final class MoverService extends MoverGrpc.MoverImplBase {
  private static final Logger LOG = LoggerFactory.getLogger(MoverService.class);

  private final Path file;
  private final LocalHost host;

  @GuardedBy("this")
  private final Set<String> running = new HashSet<>();

  @GuardedBy("this")
  private @Nullable MoveLedger ledger;

  /** The ledger is read only at the first order, so damage to it cannot keep the agent down. */
  public MoverService(Path stateDirectory, LocalHost host) {
    this.file = stateDirectory.resolve("moves.json");
    this.host = host;
  }

  @Override
  public void move(MoveOrder order, StreamObserver<MoveOutcome> reply) {
    try {
      reply.onNext(take(order).outcome());
      reply.onCompleted();
    } catch (IOException e) {
      reply.onError(Status.ABORTED.withDescription(e.getMessage()).asException());
    } catch (StatusException e) {
      reply.onError(e);
    }
  }

  private synchronized MoveLedger.Entry take(MoveOrder order) throws IOException, StatusException {
    if (order.getId().isEmpty() || order.getTimeoutMs() <= 0) {
      throw Status.INVALID_ARGUMENT
          .withDescription("an order needs an id and a timeout")
          .asException();
    }
    boolean sameFleet = ledger().fleetId().equals(order.getFleetId());
    if (sameFleet && order.getTerm() < ledger().term()) {
      throw Status.FAILED_PRECONDITION
          .withDescription("the leader of term %d has been deposed".formatted(order.getTerm()))
          .asException();
    }
    if (!sameFleet || order.getTerm() > ledger().term()) {
      store(new MoveLedger(order.getFleetId(), order.getTerm(), ledger().entries()));
    }
    MoveLedger.Entry known = ledger().find(order.getId()).orElse(null);
    if (known == null) {
      return begin(order);
    }
    boolean orphaned =
        known.state() == MoveOutcome.State.STATE_RUNNING && !running.contains(known.id());
    return orphaned ? settle(known) : known;
  }

  @GuardedBy("this")
  private MoveLedger.Entry begin(MoveOrder order) throws IOException {
    VmReport vm =
        host.report().getVmsList().stream()
            .filter(candidate -> candidate.getName().equals(order.getVm()))
            .findFirst()
            .orElse(VmReport.newBuilder().setHeld("is not on this host").build());
    var entry =
        new MoveLedger.Entry(
            order.getId(),
            order.getVm(),
            List.copyOf(vm.getDisksList()),
            MoveOutcome.State.STATE_RUNNING,
            "");
    if (vm.hasHeld()) {
      return note(entry.ended(MoveOutcome.State.STATE_FAILED, "it " + vm.getHeld()));
    }
    note(entry);
    running.add(entry.id());
    Thread.ofPlatform().name("fleet-move").daemon().start(() -> carryOut(vm, order, entry));
    return entry;
  }

  private void carryOut(VmReport vm, MoveOrder order, MoveLedger.Entry entry) {
    LOG.info("Moving {} to {}, on the coordinator's order", order.getVm(), order.getTo());
    MoveLedger.Entry end = entry.ended(MoveOutcome.State.STATE_DONE, "");
    try {
      host.move(vm, order);
    } catch (IOException | RuntimeException e) {
      LOG.warn("Could not move {}: {}", order.getVm(), e.getMessage());
      end = entry.ended(MoveOutcome.State.STATE_FAILED, String.valueOf(e.getMessage()));
    }
    finish(end);
  }

  private synchronized void finish(MoveLedger.Entry end) {
    running.remove(end.id());
    try {
      note(end);
    } catch (IOException e) {
      LOG.warn("Cannot record the end of a move in {}: {}", file, e.getMessage());
    }
  }

  /** Finds how a move ended that began before a restart. libvirt may have completed it alone. */
  @GuardedBy("this")
  private MoveLedger.Entry settle(MoveLedger.Entry entry) throws IOException {
    List<VmReport> left =
        host.report().getVmsList().stream()
            .filter(vm -> !Collections.disjoint(vm.getDisksList(), entry.disks()))
            .toList();
    if (left.isEmpty()) {
      return note(entry.ended(MoveOutcome.State.STATE_DONE, ""));
    }
    return left.stream().anyMatch(vm -> vm.getHeld().equals(HostReports.MIGRATING))
        ? entry
        : note(entry.ended(MoveOutcome.State.STATE_FAILED, "the agent restarted during the move"));
  }

  @GuardedBy("this")
  private MoveLedger.Entry note(MoveLedger.Entry entry) throws IOException {
    store(ledger().with(entry));
    return entry;
  }

  @GuardedBy("this")
  private void store(MoveLedger next) throws IOException {
    next.write(file);
    ledger = next;
  }

  @GuardedBy("this")
  private MoveLedger ledger() throws IOException {
    if (ledger == null) {
      ledger = MoveLedger.read(file);
    }
    return ledger;
  }
}
