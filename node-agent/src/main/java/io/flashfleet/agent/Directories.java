package io.flashfleet.agent;

import static java.nio.file.StandardOpenOption.CREATE;
import static java.nio.file.StandardOpenOption.WRITE;

import io.flashfleet.storage.StorageException;
import java.io.Closeable;
import java.io.IOException;
import java.nio.channels.FileChannel;
import java.nio.charset.StandardCharsets;
import java.nio.file.FileAlreadyExistsException;
import java.nio.file.Files;
import java.nio.file.NotDirectoryException;
import java.nio.file.Path;
import java.util.List;
import java.util.Objects;

/** Makes an agent's directories, and keeps a second agent out before it can touch anything. */
final class Directories {
  private static final int MAX_SOCKET_PATH_BYTES = 106;

  private Directories() {}

  /** Returns the lock on the state directory. */
  static Closeable prepare(AgentConfig config) throws IOException {
    Path nbd = config.sockets().nbd().toAbsolutePath().normalize();
    Path admin = config.sockets().admin().toAbsolutePath().normalize();
    if (nbd.equals(admin)) {
      throw new IOException("--socket and --admin-socket are both " + nbd + ". Give two paths.");
    }
    for (Path socket : List.of(nbd, admin)) {
      if (socket.toString().getBytes(StandardCharsets.UTF_8).length > MAX_SOCKET_PATH_BYTES) {
        throw new IOException(
            "%s is too long for a unix socket. Use a path of at most %d bytes."
                .formatted(socket, MAX_SOCKET_PATH_BYTES));
      }
    }
    create(config.stateDirectory());
    for (Path file : List.of(nbd, admin, config.flash().path().toAbsolutePath())) {
      create(Objects.requireNonNullElse(file.getParent(), file));
    }
    return lock(config.stateDirectory());
  }

  private static void create(Path directory) throws IOException {
    try {
      Files.createDirectories(directory);
    } catch (FileAlreadyExistsException e) {
      throw new NotDirectoryException(e.getFile());
    }
  }

  private static Closeable lock(Path state) throws IOException {
    FileChannel file = FileChannel.open(state.resolve("agent.lock"), CREATE, WRITE);
    if (file.tryLock() == null) {
      file.close();
      throw new StorageException(
          StorageException.Kind.IN_USE,
          "another agent is using " + state + ". Stop it, or give this one its own --state-dir.");
    }
    return file;
  }
}
