package io.flashfleet.migration.state;

import static java.nio.file.LinkOption.NOFOLLOW_LINKS;
import static java.nio.file.StandardCopyOption.ATOMIC_MOVE;
import static java.nio.file.StandardOpenOption.CREATE;
import static java.nio.file.StandardOpenOption.CREATE_NEW;
import static java.nio.file.StandardOpenOption.READ;
import static java.nio.file.StandardOpenOption.WRITE;

import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.StorageException.Kind;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.nio.channels.FileChannel;
import java.nio.file.AccessDeniedException;
import java.nio.file.FileSystemException;
import java.nio.file.Files;
import java.nio.file.NoSuchFileException;
import java.nio.file.Path;
import java.util.List;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.locks.ReadWriteLock;
import java.util.concurrent.locks.ReentrantReadWriteLock;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/** {@link StateFiles} in a real directory, which one process at a time may use. */
public final class DirectoryFiles implements StateFiles {
  // Closing any descriptor of a file drops the process's lock on it, so a second opener in this
  // process has to be turned away before it opens the lock file.
  private static final Set<Path> LOCKED = ConcurrentHashMap.newKeySet();

  private interface Change {
    void make(Path file) throws IOException;
  }

  private final Path directory;
  private final @Nullable FileChannel lock;
  private final ReadWriteLock closing = new ReentrantReadWriteLock();

  private DirectoryFiles(Path directory, @Nullable FileChannel lock) {
    this.directory = directory;
    this.lock = lock;
  }

  /** Locks a directory, making it first if need be. */
  public static DirectoryFiles open(Path path) throws IOException {
    Path directory;
    try {
      directory = makeDurably(path.toAbsolutePath()).toRealPath();
    } catch (IOException e) {
      throw failure("make the state directory", path, e);
    }
    if (LOCKED.add(directory)) {
      FileChannel lock = null;
      try {
        lock = tryLock(directory.resolve("lock"));
      } finally {
        if (lock == null) {
          LOCKED.remove(directory);
        }
      }
      if (lock != null) {
        return new DirectoryFiles(directory, lock);
      }
    }
    throw new StorageException(
        Kind.IN_USE, "another agent is using " + path + "; stop it, or choose another --state-dir");
  }

  /** Takes no lock, so it works beside a running agent. The caller must change nothing. */
  public static DirectoryFiles openForReading(Path directory) {
    return new DirectoryFiles(directory, null);
  }

  private static @Nullable FileChannel tryLock(Path file) throws IOException {
    try {
      FileChannel channel = FileChannel.open(file, CREATE, WRITE);
      if (channel.tryLock() != null) {
        return channel;
      }
      channel.close();
      return null;
    } catch (IOException e) {
      throw failure("lock", file, e);
    }
  }

  private static Path makeDurably(Path directory) throws IOException {
    if (directory.getParent() instanceof Path parent && !Files.isDirectory(directory)) {
      makeDurably(parent);
      Files.createDirectories(directory);
      force(parent);
    }
    return directory;
  }

  @Override
  public List<String> list() throws IOException {
    try (Stream<Path> files = Files.list(directory)) {
      return files.map(file -> file.getFileName().toString()).sorted().toList();
    }
  }

  @Override
  public byte @Nullable [] read(String name) throws IOException {
    try {
      return Files.readAllBytes(directory.resolve(name));
    } catch (NoSuchFileException e) {
      return null;
    } catch (IOException e) {
      throw failure("read", directory.resolve(name), e);
    }
  }

  @Override
  public void replace(String name, byte[] content) throws IOException {
    change("write", name, file -> replaceFile(file, content));
  }

  @Override
  public void write(String name, long position, byte[] content) throws IOException {
    change(
        "write",
        name,
        file -> {
          try (FileChannel channel = FileChannel.open(file, WRITE)) {
            writeFully(channel, position, content);
          }
        });
  }

  @Override
  public void sync(String name) throws IOException {
    change("sync", name, DirectoryFiles::force);
  }

  @Override
  public void delete(String name) throws IOException {
    change(
        "delete",
        name,
        file -> {
          if (Files.deleteIfExists(file)) {
            force(directory);
          }
        });
  }

  /** A thread that outlives {@link #close} must not write: another agent may have the directory. */
  private void change(String verb, String name, Change change) throws IOException {
    closing.readLock().lock();
    try {
      if (lock == null || !lock.isOpen()) {
        throw new IOException("the agent is stopping");
      }
      change.make(directory.resolve(name));
    } catch (IOException e) {
      throw failure(verb, directory.resolve(name), e);
    } finally {
      closing.readLock().unlock();
    }
  }

  @Override
  public void close() throws IOException {
    closing.writeLock().lock();
    try {
      if (lock != null && lock.isOpen()) {
        lock.close();
        LOCKED.remove(directory);
      }
    } finally {
      closing.writeLock().unlock();
    }
  }

  static void replaceFile(Path file, byte[] content) throws IOException {
    Path draft = file.resolveSibling(file.getFileName() + ".new");
    // Others may be able to write beside an image, so never write through a link left there.
    Files.deleteIfExists(draft);
    try (FileChannel channel = FileChannel.open(draft, CREATE_NEW, WRITE, NOFOLLOW_LINKS)) {
      writeFully(channel, 0, content);
      channel.force(false);
    }
    Files.move(draft, file, ATOMIC_MOVE);
    force(file.resolveSibling("."));
  }

  static StorageException failure(String verb, Path path, IOException cause) {
    String reason =
        switch (cause) {
          case AccessDeniedException _ -> "permission denied";
          case NoSuchFileException _ -> "no such file or directory";
          case FileSystemException e ->
              e.getReason() == null ? "a file is in the way" : e.getReason();
          default -> String.valueOf(cause.getMessage());
        };
    Kind kind = reason.contains("No space") ? Kind.NO_SPACE : Kind.IO;
    return new StorageException(kind, "cannot " + verb + " " + path + ": " + reason, cause);
  }

  static void force(Path path) throws IOException {
    try (FileChannel channel = FileChannel.open(path, READ)) {
      channel.force(true);
    }
  }

  private static void writeFully(FileChannel file, long position, byte[] content)
      throws IOException {
    ByteBuffer rest = ByteBuffer.wrap(content);
    while (rest.hasRemaining()) {
      file.write(rest, position + rest.position());
    }
  }
}
