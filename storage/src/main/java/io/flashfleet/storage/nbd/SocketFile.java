package io.flashfleet.storage.nbd;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.StorageException.Kind;
import java.io.IOException;
import java.net.ConnectException;
import java.net.StandardProtocolFamily;
import java.net.UnixDomainSocketAddress;
import java.nio.channels.ServerSocketChannel;
import java.nio.channels.SocketChannel;
import java.nio.file.AccessDeniedException;
import java.nio.file.Files;
import java.nio.file.LinkOption;
import java.nio.file.Path;
import java.nio.file.attribute.UserPrincipalNotFoundException;
import org.jspecify.annotations.Nullable;

/** Makes the listening socket, whose file permissions are all that guards the disks. */
final class SocketFile {
  private static final int MAX_PATH_BYTES = 106;
  private static final int BACKLOG = 512;
  private static final int S_IFMT = 0xf000;
  private static final int S_IFSOCK = 0xc000;

  private SocketFile() {}

  static ServerSocketChannel bind(Path path, @Nullable String group, int mode) throws IOException {
    if (path.toString().getBytes(UTF_8).length > MAX_PATH_BYTES) {
      throw new StorageException(
          Kind.INVALID,
          "the socket path " + path + " is over " + MAX_PATH_BYTES + " bytes; use a shorter one");
    }
    ServerSocketChannel listener = ServerSocketChannel.open(StandardProtocolFamily.UNIX);
    try {
      Files.createDirectories(path.resolveSibling("."));
      removeStale(path);
      listener.bind(UnixDomainSocketAddress.of(path), BACKLOG);
      restrict(path, group, mode);
      dropEarlyClients(listener);
      return listener;
    } catch (IOException e) {
      boolean isOurs = listener.getLocalAddress() != null;
      listener.close();
      if (isOurs) {
        Files.deleteIfExists(path);
      }
      throw explain(path, e);
    }
  }

  private static void removeStale(Path path) throws IOException {
    if (!Files.exists(path, LinkOption.NOFOLLOW_LINKS)) {
      return;
    }
    int mode = (int) Files.getAttribute(path, "unix:mode", LinkOption.NOFOLLOW_LINKS);
    if ((mode & S_IFMT) != S_IFSOCK) {
      throw new StorageException(
          Kind.INVALID, path + " exists and is not a socket; remove it or choose another path");
    }
    try (SocketChannel probe = SocketChannel.open(StandardProtocolFamily.UNIX)) {
      probe.configureBlocking(false);
      probe.connect(UnixDomainSocketAddress.of(path));
    } catch (ConnectException nobodyListens) {
      Files.delete(path);
      return;
    }
    throw new StorageException(
        Kind.IN_USE, "another process listens on " + path + "; stop it or choose another path");
  }

  private static void restrict(Path path, @Nullable String group, int mode) throws IOException {
    if (group != null) {
      try {
        var groups = path.getFileSystem().getUserPrincipalLookupService();
        Files.setAttribute(path, "posix:group", groups.lookupPrincipalByGroupName(group));
      } catch (UserPrincipalNotFoundException e) {
        throw new StorageException(
            Kind.NOT_FOUND,
            "there is no group " + group + " to own " + path + "; name the one QEMU runs in");
      }
    }
    Files.setAttribute(path, "unix:mode", mode);
  }

  /** Drops clients that connected before the socket's mode was set, and so escaped that check. */
  private static void dropEarlyClients(ServerSocketChannel listener) throws IOException {
    listener.configureBlocking(false);
    for (SocketChannel early = listener.accept(); early != null; early = listener.accept()) {
      early.close();
    }
    listener.configureBlocking(true);
  }

  private static StorageException explain(Path path, IOException failure) {
    if (failure instanceof StorageException explained) {
      return explained;
    }
    String cause =
        failure instanceof AccessDeniedException ? "permission denied" : failure.getMessage();
    return new StorageException(
        Kind.IO,
        "cannot listen on " + path + ": " + cause + "; choose a directory that you can write",
        failure);
  }
}
