package io.flashfleet.cli.frame;

import java.net.InetSocketAddress;
import java.util.Objects;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import picocli.CommandLine.TypeConversionException;

/** Network addresses, written {@code HOST:PORT} or {@code [IPV6]:PORT}. */
public final class Addresses {
  private static final Pattern ADDRESS =
      Pattern.compile("(?:([\\w.-]+)|\\[([\\w:.%]+)]):(\\d{1,5})");

  private Addresses() {}

  /** Does not resolve the host. */
  public static InetSocketAddress parse(String text) {
    Matcher address = ADDRESS.matcher(text.strip());
    if (!address.matches() || Integer.parseInt(address.group(3)) > 65_535) {
      throw new TypeConversionException(
          "'" + text + "' is not an address. Write HOST:PORT, with a port up to 65535.");
    }
    return InetSocketAddress.createUnresolved(
        Objects.requireNonNullElse(address.group(1), address.group(2)),
        Integer.parseInt(address.group(3)));
  }

  public static String format(InetSocketAddress address) {
    String host = address.getHostString();
    return (host.contains(":") ? "[" + host + "]" : host) + ":" + address.getPort();
  }
}
