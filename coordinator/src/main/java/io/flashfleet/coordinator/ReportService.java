package io.flashfleet.coordinator;

import io.flashfleet.coordinator.view.FleetView;
import io.flashfleet.migration.transport.Caller;
import io.flashfleet.migration.transport.Role;
import io.flashfleet.v1.HostReport;
import io.flashfleet.v1.ReportResponse;
import io.flashfleet.v1.ReportsGrpc;
import io.grpc.Status;
import io.grpc.stub.StreamObserver;
import io.micrometer.core.instrument.Counter;
import io.micrometer.core.instrument.MeterRegistry;
import java.time.Duration;

/** Takes the agents' reports. */
final class ReportService extends ReportsGrpc.ReportsImplBase {
  private final FleetView view;
  private final ReportResponse response;
  private final Counter reports;

  ReportService(FleetView view, Duration interval, MeterRegistry meters) {
    this.view = view;
    response = ReportResponse.newBuilder().setIntervalMs(interval.toMillis()).build();
    reports = meters.counter("flashfleet.coordinator.reports");
  }

  @Override
  public void report(HostReport report, StreamObserver<ReportResponse> observer) {
    RpcReplies.give(observer, () -> accept(report));
  }

  private ReportResponse accept(HostReport report) {
    if (Caller.current().orElse(null) instanceof Caller caller
        && caller.role() == Role.AGENT
        && !caller.name().equals(report.getName())) {
      throw Status.PERMISSION_DENIED
          .withDescription(
              "the certificate of %s cannot report for %s; issue one in the agent's --name"
                  .formatted(caller.name(), report.getName()))
          .asRuntimeException();
    }
    view.accept(report);
    reports.increment();
    return response;
  }
}
