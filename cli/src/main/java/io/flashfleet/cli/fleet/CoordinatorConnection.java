package io.flashfleet.cli.fleet;

import io.flashfleet.cli.frame.AgentConnection;
import io.flashfleet.migration.transport.Endpoint;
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

  Endpoint.Tcp address(CommandSpec command, AgentConnection flags) {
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
