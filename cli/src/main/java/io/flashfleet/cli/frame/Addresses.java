package io.flashfleet.cli.frame;

import io.flashfleet.migration.transport.Endpoint;
import java.net.InetSocketAddress;
import picocli.CommandLine.TypeConversionException;

/** Network addresses, written {@code HOST:PORT} or {@code [IPV6]:PORT}. No host is resolved. */
final class Addresses {
  private Addresses() {}

  static Endpoint.Tcp endpoint(String text) {
    try {
      return Endpoint.tcp(text);
    } catch (IllegalArgumentException e) {
      throw new TypeConversionException(e.getMessage());
    }
  }

  static InetSocketAddress parse(String text) {
    Endpoint.Tcp address = endpoint(text);
    return InetSocketAddress.createUnresolved(address.host(), address.port());
  }
}
