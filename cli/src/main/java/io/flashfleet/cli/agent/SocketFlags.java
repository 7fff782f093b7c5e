package io.flashfleet.cli.agent;

import io.flashfleet.agent.AgentConfig;
import java.nio.file.Path;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.ITypeConverter;
import picocli.CommandLine.Option;
import picocli.CommandLine.TypeConversionException;

/** A mixin for who may open the NBD socket. */
final class SocketFlags {
  @Option(
      names = "--socket-group",
      paramLabel = "GROUP",
      description = "The group of the NBD socket, such as the one that QEMU runs in.")
  @Nullable String group;

  @Option(
      names = "--socket-mode",
      paramLabel = "OCTAL",
      converter = Octal.class,
      description = "The permissions of the NBD socket. Default: 0660")
  Mode mode = new Mode(AgentConfig.Sockets.DEFAULT_NBD_MODE);

  AgentConfig.Sockets sockets(Path nbd, Path admin) {
    return new AgentConfig.Sockets(nbd, group, mode.bits(), admin);
  }

  record Mode(int bits) {
    @Override
    public String toString() {
      return "%04o".formatted(bits);
    }
  }

  static final class Octal implements ITypeConverter<Mode> {
    @Override
    public Mode convert(String text) {
      if (!text.matches("(0o?)?[0-7]{3}")) {
        throw new TypeConversionException("'" + text + "' is not an octal mode, such as 0660");
      }
      return new Mode(Integer.parseInt(text.replace("o", ""), 8));
    }
  }
}
