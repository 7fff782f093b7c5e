package io.flashfleet.cli.frame;

import io.flashfleet.Internal;
import io.flashfleet.migration.transport.Channels;
import io.flashfleet.migration.transport.Endpoint;
import io.flashfleet.migration.transport.Security;
import io.flashfleet.v1.AdminGrpc;
import io.flashfleet.v1.AdminGrpc.AdminBlockingStub;
import io.grpc.ManagedChannel;
import io.grpc.Status;
import io.grpc.StatusRuntimeException;
import java.io.FileNotFoundException;
import java.io.IOException;
import java.nio.file.Path;
import java.time.Duration;
import java.util.function.Function;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.Model.CommandSpec;
import picocli.CommandLine.Option;
import picocli.CommandLine.ParameterException;
import picocli.CommandLine.Spec;

/** A mixin for the flags that say which agent to call. They may come before or after the verb. */
public final class AgentConnection {
  public static final String DEFAULT_ADMIN_SOCKET = "/run/flashfleet/admin.sock";
  public static final String DEFAULT_NBD_SOCKET = "/run/flashfleet/nbd.sock";

  @Spec(Spec.Target.MIXEE)
  CommandSpec command;

  @Option(
      names = "--agent",
      paramLabel = "unix:PATH|HOST:PORT",
      description =
          "The agent to call. Default: FLASHFLEET_AGENT, else unix:" + DEFAULT_ADMIN_SOCKET)
  @Nullable String agent;

  @Option(
      names = "--tls-dir",
      paramLabel = "DIR",
      description = "Certificates for a call over TCP. Default: FLASHFLEET_TLS_DIR")
  @Nullable Path tlsDirectory;

  @Option(names = "--insecure", description = "Ignore FLASHFLEET_TLS_DIR, and call in plain text.")
  boolean insecure;

  private String fallback = "unix:" + DEFAULT_ADMIN_SOCKET;

  /** Names the socket to call if neither the flag nor the environment names an agent. */
  public void defaultTo(Path adminSocket) {
    fallback = "unix:" + adminSocket;
  }

  /** Where the agent is, as {@code unix:PATH} or {@code HOST:PORT}. */
  public String address() {
    String given = nearest(flags -> flags.agent);
    return given != null ? given : System.getenv().getOrDefault("FLASHFLEET_AGENT", fallback);
  }

  /** Whether the agent is on this host, behind a unix socket. */
  public boolean isLocal() {
    return address().startsWith("unix:") || address().startsWith("/");
  }

  /** The certificates to present, or null for plain text. */
  public @Nullable Path tlsDirectory() {
    Path given = nearest(flags -> flags.tlsDirectory);
    String inherited = System.getenv("FLASHFLEET_TLS_DIR");
    if (given != null || inherited == null) {
      return given;
    }
    return nearest(flags -> flags.insecure ? true : null) != null ? null : Path.of(inherited);
  }

  /** Opens a channel to the agent. The caller shuts it down. */
  public ManagedChannel open() throws IOException {
    Endpoint endpoint;
    try {
      endpoint = Endpoint.parse(address().startsWith("/") ? "unix:" + address() : address());
    } catch (IllegalArgumentException e) {
      throw new ParameterException(command.commandLine(), "--agent: " + e.getMessage(), e);
    }
    Path tls = endpoint instanceof Endpoint.Tcp ? tlsDirectory() : null;
    // The channel outlives this: closing a Security only stops its reloading of certificates.
    try (Security security = tls == null ? Security.insecure() : Security.load(tls)) {
      return Channels.open(endpoint, security);
    }
  }

  /** Makes one call, on a channel of its own, and rewords any failure for an operator. */
  @Internal
  public <T> T call(Duration deadline, Function<AdminBlockingStub, T> call) throws IOException {
    ManagedChannel channel = open();
    try {
      return call.apply(AdminGrpc.newBlockingStub(channel).withDeadlineAfter(deadline));
    } catch (StatusRuntimeException e) {
      throw explain(e);
    } finally {
      channel.shutdownNow();
    }
  }

  /** Rewords a failed call for an operator. */
  public IOException explain(StatusRuntimeException failure) {
    Status status = failure.getStatus();
    // Only a failure to connect has a cause. An error that the agent sent has none.
    if (status.getCode() != Status.Code.UNAVAILABLE || status.getCause() == null) {
      return new IOException(Failures.describe(failure), failure);
    }
    Throwable cause = status.getCause();
    String reason =
        cause instanceof FileNotFoundException
            ? "no such socket"
            : String.valueOf(cause.getMessage());
    String remedy =
        reason.contains("Permission denied")
            ? "Run this as the agent's user."
            : "Check that it runs, and that --agent names it.";
    return new IOException(
        "cannot reach the agent at %s (%s). %s".formatted(address(), reason, remedy), failure);
  }

  private <T> @Nullable T nearest(Function<AgentConnection, @Nullable T> flag) {
    T value = flag.apply(this);
    for (CommandSpec outer = command.parent(); outer != null; outer = outer.parent()) {
      for (CommandSpec mixin : outer.mixins().values()) {
        if (value == null && mixin.userObject() instanceof AgentConnection flags) {
          value = flag.apply(flags);
        }
      }
    }
    return value;
  }
}
