package io.flashfleet.storage.nbd;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.flashfleet.Internal;
import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.StorageException.Kind;
import java.net.InetSocketAddress;
import java.net.SocketAddress;
import java.net.URLDecoder;
import java.net.URLEncoder;
import java.net.UnixDomainSocketAddress;
import java.nio.file.Path;
import java.util.Locale;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/**
 * Where an NBD export is. Its text form is canonical.
 *
 * @param address a {@link UnixDomainSocketAddress}, or an unresolved {@link InetSocketAddress}
 */
public record NbdUri(SocketAddress address, String export) {
  private static final int DEFAULT_PORT = 10809;
  private static final Pattern SCHEME = Pattern.compile("(?i)nbds?(\\+[a-z]+)?://");
  private static final Pattern TCP =
      Pattern.compile("(?i)nbd://([\\w.-]+|\\[[\\w:.%]+])(?::(\\d{1,5}))?(?:/([^?#]*))?");
  private static final Pattern UNIX =
      Pattern.compile("(?i)nbd\\+unix://(?:/([^?#]*))?\\?socket=([^&#]+)");

  static boolean isUri(String location) {
    return SCHEME.matcher(location).lookingAt();
  }

  public static NbdUri parse(String text) throws StorageException {
    try {
      Matcher tcp = TCP.matcher(text);
      if (tcp.matches()) {
        String host = tcp.group(1).replaceAll("[\\[\\]]", "").toLowerCase(Locale.ROOT);
        int port = tcp.group(2) == null ? DEFAULT_PORT : Integer.parseInt(tcp.group(2));
        return new NbdUri(InetSocketAddress.createUnresolved(host, port), exportName(tcp, 3));
      }
      Matcher unix = UNIX.matcher(text);
      if (unix.matches()) {
        Path socket = Path.of(decode(unix.group(2))).toAbsolutePath();
        return new NbdUri(UnixDomainSocketAddress.of(socket), exportName(unix, 1));
      }
    } catch (IllegalArgumentException e) {
      throw malformed(text, " (" + Protocol.printable(String.valueOf(e.getMessage())) + ")");
    }
    throw malformed(text, text.startsWith("nbds") ? " (TLS is not supported)" : "");
  }

  @Override
  public String toString() {
    if (address instanceof InetSocketAddress tcp) {
      String host = tcp.getHostString();
      return "nbd://%s:%s/%s"
          .formatted(host.contains(":") ? "[" + host + "]" : host, tcp.getPort(), encode(export));
    }
    return "nbd+unix:///" + encode(export) + "?socket=" + encode(address.toString());
  }

  private static String exportName(Matcher uri, int group) {
    String name = uri.group(group) == null ? "" : decode(uri.group(group));
    if (name.getBytes(UTF_8).length > Protocol.MAX_NAME_BYTES || name.contains("\0")) {
      throw new IllegalArgumentException("the export name is too long or holds a NUL");
    }
    return name;
  }

  /** Unlike a form, a URI takes a plus sign literally. */
  private static String decode(String text) {
    return URLDecoder.decode(text.replace("+", "%2B"), UTF_8);
  }

  /** Escapes an export name or a socket path for use in a URI. */
  @Internal
  public static String encode(String text) {
    return URLEncoder.encode(text, UTF_8).replace("+", "%20").replace("%2F", "/");
  }

  private static StorageException malformed(String text, String why) {
    return new StorageException(
        Kind.INVALID,
        "cannot use the NBD URI "
            + Protocol.printable(text)
            + why
            + "; write nbd://HOST[:PORT]/EXPORT or nbd+unix:///EXPORT?socket=PATH");
  }
}
