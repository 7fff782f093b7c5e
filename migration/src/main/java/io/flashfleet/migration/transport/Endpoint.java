package io.flashfleet.migration.transport;

import java.nio.file.Path;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/** Where a server listens. {@code toString} gives the text that {@link #parse} reads. */
public sealed interface Endpoint {

  /** A unix socket, guarded by its file permissions. */
  record Unix(Path path) implements Endpoint {
    @Override
    public String toString() {
      return "unix:" + path;
    }
  }

  /** A TCP address. An IPv6 host is held without its brackets. */
  record Tcp(String host, int port) implements Endpoint {
    private static final Pattern FORM =
        Pattern.compile("(?:\\[([0-9A-Fa-f:.]+)]|([A-Za-z0-9._-]{1,253})):([0-9]{1,5})");

    /** Whether this means "every interface", which others cannot dial. */
    public boolean isWildcard() {
      return host.equals("0.0.0.0") || host.matches("[0:]*:[0:]*");
    }

    @Override
    public String toString() {
      return (host.contains(":") ? "[" + host + "]" : host) + ":" + port;
    }
  }

  /** Reads {@code unix:PATH} or {@code HOST:PORT}. */
  static Endpoint parse(String text) {
    if (!text.startsWith("unix:")) {
      return tcp(text);
    }
    String path = text.substring("unix:".length());
    if (path.isEmpty()) {
      throw new IllegalArgumentException("'unix:' names no socket; write unix:PATH");
    }
    return new Unix(Path.of(path));
  }

  /** Reads {@code HOST:PORT}. */
  static Tcp tcp(String text) {
    Matcher parts = Tcp.FORM.matcher(text.strip());
    if (!parts.matches() || Integer.parseInt(parts.group(3)) > 65535) {
      throw new IllegalArgumentException(
          "'%s' is not an address; write HOST:PORT, such as 10.0.0.5:7400".formatted(text));
    }
    String host = parts.group(1) != null ? parts.group(1) : parts.group(2);
    return new Tcp(host, Integer.parseInt(parts.group(3)));
  }
}
