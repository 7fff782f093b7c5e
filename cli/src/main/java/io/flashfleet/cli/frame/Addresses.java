package io.flashfleet.cli.frame;

import io.flashfleet.migration.transport.Endpoint;
import java.nio.file.Path;
import picocli.CommandLine.TypeConversionException;

/** Where things are, as users type it. No host is resolved. */
public final class Addresses {
  private Addresses() {}

  /** Makes a path absolute, since the agent has another working directory. A URI stays as it is. */
  public static String location(String text) {
    return text.contains("://") ? text : Path.of(text).toAbsolutePath().toString();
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
