package io.flashfleet.cli.fleet;

import io.flashfleet.cli.frame.AgentConnection;
import io.flashfleet.cli.frame.Failures;
import io.flashfleet.migration.transport.Channels;
import io.flashfleet.migration.transport.Endpoint;
import io.flashfleet.migration.transport.Security;
import io.flashfleet.v1.FleetGrpc;
import io.grpc.Metadata;
import io.grpc.Status;
import io.grpc.StatusRuntimeException;
import java.io.IOException;
import java.nio.file.Path;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.Model.CommandSpec;
import picocli.CommandLine.Option;
import picocli.CommandLine.ParameterException;

/** A mixin for the flags that say which coordinator to call. They may also precede the verb. */
public final class CoordinatorConnection {
  private static final String FLAG = "--coordinator";

  @Option(
      names = FLAG,
      paramLabel = "HOST:PORT",
      description = "Any coordinator. Default: FLASHFLEET_COORDINATOR, else what --agent names.")
  Endpoint.@Nullable Tcp coordinator;

  /** The calls that a command makes to a coordinator. */
  @FunctionalInterface
  interface Calls {
    void make(FleetGrpc.FleetBlockingStub fleet) throws IOException, InterruptedException;
  }

  void call(CommandSpec command, AgentConnection flags, Calls calls)
      throws IOException, InterruptedException {
    Endpoint.Tcp address = address(command, flags);
    Path tls = flags.tlsDirectory();
    try (Security security = tls == null ? Security.insecure() : Security.load(tls);
        Channels channels = new Channels(security)) {
      calls.make(FleetGrpc.newBlockingStub(channels.to(address)));
    } catch (StatusRuntimeException e) {
      if (e.getStatus().getCode() == Status.Code.UNIMPLEMENTED) {
        throw new IOException(address + " is not a coordinator. Name one with " + FLAG + ".", e);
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

  private Endpoint.Tcp address(CommandSpec command, AgentConnection flags) {
    for (CommandSpec level = command; level != null; level = level.parent()) {
      var option = level.findOption(FLAG);
      if (option != null && option.getValue() instanceof Endpoint.Tcp given) {
        return given;
      }
    }
    String text = System.getenv().getOrDefault("FLASHFLEET_COORDINATOR", flags.address());
    if (text.startsWith("unix:") || text.startsWith("/")) {
      throw new ParameterException(
          command.commandLine(),
          "say which coordinator to call, with " + FLAG + " HOST:PORT or FLASHFLEET_COORDINATOR");
    }
    return Endpoint.tcp(text);
  }
}
