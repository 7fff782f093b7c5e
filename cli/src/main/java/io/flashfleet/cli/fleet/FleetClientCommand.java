package io.flashfleet.cli.fleet;

import io.flashfleet.cli.frame.AgentConnection;
import io.flashfleet.cli.frame.BaseCommand;
import io.flashfleet.cli.frame.Failures;
import io.flashfleet.migration.transport.Channels;
import io.flashfleet.migration.transport.Endpoint;
import io.flashfleet.migration.transport.Security;
import io.flashfleet.v1.FleetGrpc;
import io.grpc.Metadata;
import io.grpc.Status;
import io.grpc.StatusRuntimeException;
import java.io.IOException;
import java.io.PrintWriter;
import java.nio.file.Path;
import picocli.CommandLine.Mixin;

/** A command that calls a coordinator. */
abstract class FleetClientCommand extends BaseCommand {
  @Mixin CoordinatorConnection coordinator;
  @Mixin AgentConnection connection;

  abstract void run(FleetGrpc.FleetBlockingStub fleet, PrintWriter out)
      throws IOException, InterruptedException;

  @Override
  public Integer call() throws IOException, InterruptedException {
    Endpoint.Tcp address = coordinator.address(spec, connection);
    Path tls = connection.tlsDirectory();
    try (Security security = tls == null ? Security.insecure() : Security.load(tls);
        Channels channels = new Channels(security)) {
      run(FleetGrpc.newBlockingStub(channels.to(address)), out());
      return 0;
    } catch (StatusRuntimeException e) {
      if (e.getStatus().getCode() == Status.Code.UNIMPLEMENTED) {
        throw new IOException(address + " is not a coordinator. Name one with --coordinator.", e);
      }
      if (e.getStatus().getCode() == Status.Code.UNAVAILABLE && !isFromServer(e)) {
        throw new IOException(
            "cannot reach the coordinator at %s (%s). Check that it runs, and whether it needs --tls-dir."
                .formatted(address, Failures.describe(e)),
            e);
      }
      throw e;
    }
  }

  private static boolean isFromServer(StatusRuntimeException failure) {
    Metadata trailers = failure.getTrailers();
    return trailers != null && !trailers.keys().isEmpty();
  }
}
