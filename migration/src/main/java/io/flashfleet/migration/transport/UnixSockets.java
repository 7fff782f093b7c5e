package io.flashfleet.migration.transport;

import io.grpc.netty.shaded.io.netty.channel.unix.DomainSocketAddress;
import java.io.IOException;
import java.net.ConnectException;
import java.net.SocketAddress;
import java.net.UnixDomainSocketAddress;
import java.nio.channels.SocketChannel;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.LinkOption;
import java.nio.file.Path;
import java.nio.file.attribute.BasicFileAttributes;

/** What servers and channels on unix sockets have in common. */
final class UnixSockets {
  private static final int MAX_PATH_BYTES = 107;

  private UnixSockets() {}

  static SocketAddress address(Path path) {
    if (!fits(path)) {
      throw new IllegalArgumentException(
          "the socket path %s is longer than the %d bytes that Linux allows; choose a shorter one"
              .formatted(path, MAX_PATH_BYTES));
    }
    return new DomainSocketAddress(path.toString());
  }

  static boolean fits(Path path) {
    return path.toString().getBytes(StandardCharsets.UTF_8).length <= MAX_PATH_BYTES;
  }

  /** Refuses a path that holds anything but a socket left behind by a dead process. */
  static void requireFree(Path path) throws IOException {
    if (!Files.exists(path, LinkOption.NOFOLLOW_LINKS)) {
      return;
    }
    if (!Files.readAttributes(path, BasicFileAttributes.class, LinkOption.NOFOLLOW_LINKS)
        .isOther()) {
      throw new IOException(path + " exists and is not a socket; choose another path");
    }
    try {
      SocketChannel.open(UnixDomainSocketAddress.of(path)).close();
    } catch (ConnectException stale) {
      return;
    }
    throw new IOException(path + " is in use by a running process; stop it or choose another path");
  }
}
