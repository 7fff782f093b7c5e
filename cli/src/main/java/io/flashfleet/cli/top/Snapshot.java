package io.flashfleet.cli.top;

import io.flashfleet.v1.AdminGrpc;
import io.flashfleet.v1.AgentStatus;
import io.flashfleet.v1.Disk;
import io.flashfleet.v1.GetStatusRequest;
import io.flashfleet.v1.ListDisksRequest;
import io.flashfleet.v1.ListMigrationsRequest;
import io.flashfleet.v1.Migration;
import io.grpc.Status;
import io.grpc.StatusRuntimeException;
import java.time.Duration;
import java.util.List;
import org.jspecify.annotations.Nullable;

/** The counters at one moment. The status is null if they come from a coordinator. */
record Snapshot(
    long timeNs, @Nullable AgentStatus status, List<Disk> disks, List<Migration> migrations) {
  static Snapshot take(AdminGrpc.AdminBlockingStub stub) {
    AdminGrpc.AdminBlockingStub agent = stub.withDeadlineAfter(Duration.ofSeconds(30));
    List<Disk> disks = agent.listDisks(ListDisksRequest.getDefaultInstance()).getDisksList();
    return new Snapshot(
        System.nanoTime(),
        statusOf(agent),
        disks,
        agent.listMigrations(ListMigrationsRequest.getDefaultInstance()).getMigrationsList());
  }

  private static @Nullable AgentStatus statusOf(AdminGrpc.AdminBlockingStub agent) {
    try {
      return agent.getStatus(GetStatusRequest.getDefaultInstance());
    } catch (StatusRuntimeException e) {
      if (e.getStatus().getCode() == Status.Code.FAILED_PRECONDITION) {
        return null;
      }
      throw e;
    }
  }
}
