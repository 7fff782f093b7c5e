package io.flashfleet.storage.file;

import static java.lang.foreign.ValueLayout.JAVA_BYTE;
import static java.lang.foreign.ValueLayout.JAVA_INT;
import static java.lang.foreign.ValueLayout.JAVA_LONG;

import io.flashfleet.Internal;
import io.flashfleet.storage.Buffers;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.lang.foreign.Arena;
import java.lang.foreign.MemorySegment;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.HexFormat;
import java.util.Optional;
import java.util.stream.Stream;
import org.slf4j.LoggerFactory;

/** What network file systems need beyond local ones. */
@Internal
public final class RemoteFiles {
  private static final long NFS = 0x6969;
  private static final long FUSE = 0x65735546;
  private static final long CIFS = 0xff534d42L;
  private static final long SMB2 = 0xfe534d42L;
  private static final int STATFS_BYTES = 256;
  private static final int MAX_HANDLE_BYTES = 128;
  private static final int AT_FDCWD = -100;

  private RemoteFiles() {}

  /**
   * Makes the next look at a path see what other hosts have done to its name. An NFS client
   * remembers for up to a minute which file a name led to, or that it led to none, unless it learns
   * that the directory has changed. Failures are left for that next look to report.
   */
  public static void refreshName(Path path) {
    Path directory = path.resolveSibling(".");
    int fd = Libc.open(directory.toString(), Libc.O_RDONLY | Libc.O_DIRECTORY);
    if (fd < 0) {
      return;
    }
    try {
      FileStatus.of(fd, directory);
      if (typeOf(fd) == FUSE && Files.notExists(path)) {
        // FUSE still remembers that a name was missing, until the directory is listed.
        try (Stream<Path> names = Files.list(directory)) {
          names.forEach(_ -> {});
        }
      }
    } catch (IOException | UncheckedIOException e) {
      LoggerFactory.getLogger(RemoteFiles.class)
          .debug("cannot refresh {}: {}", directory, e.getMessage());
    } finally {
      Libc.close(fd);
    }
  }

  /**
   * Whether reads fail on this descriptor but work on a new one. That is how NFSv4 shows that the
   * server has dropped the descriptor's locks, as it does after an outage longer than its lease.
   */
  static boolean hasLostLock(OpenFile file) {
    long type = typeOf(file.fd);
    if ((type != NFS && type != FUSE) || canRead(file.fd)) {
      return false;
    }
    int fresh =
        Libc.open(
            file.path.toString(),
            Libc.O_RDONLY | (file.caching == OpenFile.Caching.DIRECT ? Libc.O_DIRECT : 0));
    if (fresh < 0) {
      return false;
    }
    try {
      return canRead(fresh) && !canRead(file.fd);
    } finally {
      Libc.close(fresh);
    }
  }

  /** Whether a file's inode number may be made up by this host, and be another on the next. */
  static boolean mayInventInodes(Path path) {
    long type = typeOf(path);
    return type == FUSE || type == CIFS || type == SMB2;
  }

  /**
   * The server's handle of a file on NFS, which is the same on every client and outlasts a rename.
   */
  static Optional<String> nfsHandleOf(Path path) {
    if (typeOf(path) != NFS) {
      return Optional.empty();
    }
    try (Arena arena = Arena.ofConfined()) {
      // A struct file_handle: its length at 0, its type at 4, and its bytes at 8.
      MemorySegment handle = arena.allocate(8 + MAX_HANDLE_BYTES, Integer.BYTES);
      handle.set(JAVA_INT, 0, MAX_HANDLE_BYTES);
      if (Libc.nameToHandleAt(
              AT_FDCWD, arena.allocateFrom(path.toString()), handle, arena.allocate(JAVA_INT))
          < 0) {
        return Optional.empty();
      }
      return Optional.of(
          HexFormat.of().formatHex(handle.asSlice(8, handle.get(JAVA_INT, 0)).toArray(JAVA_BYTE)));
    }
  }

  private static long typeOf(Path path) {
    try (Arena arena = Arena.ofConfined()) {
      MemorySegment statfs = arena.allocate(STATFS_BYTES, Long.BYTES);
      return Libc.statfs(arena.allocateFrom(path.toString()), statfs) < 0
          ? 0
          : statfs.get(JAVA_LONG, 0);
    }
  }

  private static boolean canRead(int fd) {
    try (Arena arena = Arena.ofConfined()) {
      MemorySegment block = arena.allocate(Buffers.ALIGNMENT, Buffers.ALIGNMENT);
      return Libc.pread(fd, block.address(), block.byteSize(), 0) >= 0;
    }
  }

  private static long typeOf(int fd) {
    try (Arena arena = Arena.ofConfined()) {
      MemorySegment statfs = arena.allocate(STATFS_BYTES, Long.BYTES);
      // A failure counts as NFS, since statfs does not fail on a local file system.
      return Libc.fstatfs(fd, statfs) < 0 ? NFS : statfs.get(JAVA_LONG, 0);
    }
  }
}
