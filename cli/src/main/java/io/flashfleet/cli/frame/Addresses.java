package io.flashfleet.cli.frame;

import io.flashfleet.migration.transport.Endpoint;
import java.io.IOException;
import java.nio.file.Path;
import picocli.CommandLine.TypeConversionException;

/** Reads the image locations and network addresses that users type. No host name is resolved. */
public final class Addresses {
  private Addresses() {}

  /** Makes a path absolute, since the agent has another working directory. A URI stays as it is. */
  public static String location(String text) {
    return text.contains("://") ? text : Path.of(text).toAbsolutePath().toString();
  }

  /** Spells a location as agents report it: with links followed, if this machine has the file. */
  public static String realLocation(String text) {
    if (text.contains("://")) {
      return text;
    }
    Path path = Path.of(text).toAbsolutePath();
    try {
      return path.toRealPath().toString();
    } catch (IOException e) {
      return path.normalize().toString();
    }
  }

  /** Reads {@code HOST:PORT} or {@code [IPV6]:PORT}. */
  static Endpoint.Tcp endpoint(String text) {
    try {
      return Endpoint.tcp(text);
    } catch (IllegalArgumentException e) {
      throw new TypeConversionException(e.getMessage());
    }
  }
}
