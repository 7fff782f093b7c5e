package io.flashfleet.storage.file;

import static java.lang.foreign.ValueLayout.JAVA_LONG;
import static java.lang.foreign.ValueLayout.JAVA_SHORT;

import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.StorageException.Kind;
import java.io.IOException;
import java.lang.foreign.Arena;
import java.lang.foreign.MemorySegment;

/**
 * Open file description locks, which end with their descriptor and work between hosts over NFS.
 *
 * <p>Images are locked as QEMU locks them. Whoever uses permission {@code p} holds a shared lock on
 * byte {@code 100 + p}, and whoever denies it to others holds one on byte {@code 200 + p}. Each
 * side takes its own locks and then looks for the other's, so two that race cannot both win.
 */
final class FileLocks {
  private static final int F_OFD_GETLK = 36;
  private static final int F_OFD_SETLK = 37;
  private static final short SHARED = 0;
  private static final short EXCLUSIVE = 1;
  private static final short UNLOCKED = 2;
  private static final int WHOLE_FILE = 0;

  private static final int USES = 100;
  private static final int DENIES = 200;
  private static final int READ = 0;
  private static final int WRITE = 1;
  private static final int RESIZE = 3;

  private FileLocks() {}

  /** Lets others read the image, but not change it. */
  static void lockImage(OpenFile file) throws IOException {
    int[] used = file.isWritable ? new int[] {READ, WRITE, RESIZE} : new int[] {READ};
    int[] denied = {WRITE, RESIZE};
    for (int permission : used) {
      take(file, SHARED, USES + permission, 1);
    }
    for (int permission : denied) {
      take(file, SHARED, DENIES + permission, 1);
    }
    for (int permission : denied) {
      if (isHeldByAnother(file, USES + permission, 1)) {
        throw inUse(file, "has it open for writing");
      }
    }
    for (int permission : used) {
      if (isHeldByAnother(file, DENIES + permission, 1)) {
        throw inUse(file, "is reading it, perhaps as a backing file, and forbids changes");
      }
    }
  }

  static void lockExclusively(OpenFile file) throws IOException {
    // Only a writable descriptor can take an exclusive lock.
    take(file, file.isWritable ? EXCLUSIVE : SHARED, 0, WHOLE_FILE);
    if (isHeldByAnother(file, 0, WHOLE_FILE)) {
      throw inUse(file, "has locked it");
    }
  }

  static void unlock(int fd) {
    try (Arena arena = Arena.ofConfined()) {
      Libc.fcntl(fd, F_OFD_SETLK, flock(arena, UNLOCKED, 0, WHOLE_FILE));
    }
  }

  private static void take(OpenFile file, short type, long start, long length) throws IOException {
    try (Arena arena = Arena.ofConfined()) {
      int result = Libc.fcntl(file.fd, F_OFD_SETLK, flock(arena, type, start, length));
      if (result == -Errno.EAGAIN || result == -Errno.EACCES) {
        throw inUse(file, "has locked it");
      }
      file.check("lock", result);
    }
  }

  private static boolean isHeldByAnother(OpenFile file, long start, long length)
      throws IOException {
    try (Arena arena = Arena.ofConfined()) {
      MemorySegment lock = flock(arena, EXCLUSIVE, start, length);
      file.check("test the locks of", Libc.fcntl(file.fd, F_OFD_GETLK, lock));
      return lock.get(JAVA_SHORT, 0) != UNLOCKED;
    }
  }

  /** Makes a struct flock: type at 0, whence at 2, start at 8, length at 16, pid at 24. */
  private static MemorySegment flock(Arena arena, short type, long start, long length) {
    MemorySegment lock = arena.allocate(32, Long.BYTES);
    lock.set(JAVA_SHORT, 0, type);
    lock.set(JAVA_LONG, 8, start);
    lock.set(JAVA_LONG, 16, length);
    return lock;
  }

  private static StorageException inUse(OpenFile file, String how) {
    return new StorageException(
        Kind.IN_USE,
        file.path + " is in use: another process or disk " + how + "; stop that one first");
  }
}
