package io.flashfleet.storage.file;

import static java.lang.foreign.ValueLayout.JAVA_INT;
import static java.lang.foreign.ValueLayout.JAVA_LONG;

import java.lang.foreign.Arena;
import java.lang.foreign.FunctionDescriptor;
import java.lang.foreign.Linker;
import java.lang.foreign.MemoryLayout;
import java.lang.foreign.MemorySegment;
import java.lang.invoke.MethodHandle;
import java.util.Collections;

/**
 * The C library of 64-bit Linux. As in the kernel, a failed call returns its errno negated.
 *
 * <p>Every function here takes only integers and pointers, and both supported ABIs ignore surplus
 * arguments. So one signature serves them all, which saves linking a dozen at start-up. Pointers
 * travel as longs, so that no call allocates; the caller keeps their memory alive.
 */
final class Libc {
  static final int O_RDONLY = 0;
  static final int O_RDWR = 2;
  static final int O_CREAT = 0x40;
  static final int O_EXCL = 0x80;
  static final int O_DSYNC = 0x1000;
  static final int O_DIRECT = "aarch64".equals(System.getProperty("os.arch")) ? 0x10000 : 0x4000;
  static final int O_DIRECTORY = "aarch64".equals(System.getProperty("os.arch")) ? 0x4000 : 0x10000;
  private static final int O_CLOEXEC = 0x80000;

  private static final Linker LINKER = Linker.nativeLinker();
  private static final FunctionDescriptor SEVEN_LONGS =
      FunctionDescriptor.of(
          JAVA_LONG, Collections.nCopies(7, JAVA_LONG).toArray(MemoryLayout[]::new));
  private static final MethodHandle CALL =
      LINKER.downcallHandle(
          SEVEN_LONGS, Linker.Option.firstVariadicArg(1), Linker.Option.captureCallState("errno"));
  private static final MethodHandle CALL_WITHOUT_ERRNO =
      LINKER.downcallHandle(SEVEN_LONGS, Linker.Option.firstVariadicArg(1));
  private static final long ERRNO_OFFSET =
      Linker.Option.captureStateLayout().byteOffset(MemoryLayout.PathElement.groupElement("errno"));
  private static final ThreadLocal<MemorySegment> CALL_STATE =
      ThreadLocal.withInitial(() -> Arena.ofAuto().allocate(Linker.Option.captureStateLayout()));

  private static final MemorySegment OPEN = find("open");
  private static final MemorySegment CLOSE = find("close");
  private static final MemorySegment PREAD = find("pread");
  private static final MemorySegment PWRITE = find("pwrite");
  private static final MemorySegment FSYNC = find("fsync");
  private static final MemorySegment FDATASYNC = find("fdatasync");
  private static final MemorySegment FTRUNCATE = find("ftruncate");
  private static final MemorySegment FALLOCATE = find("fallocate");
  private static final MemorySegment FADVISE = find("posix_fadvise");
  private static final MemorySegment LSEEK = find("lseek");
  private static final MemorySegment STATX = find("statx");
  private static final MemorySegment NAME_TO_HANDLE_AT = find("name_to_handle_at");
  private static final MemorySegment STATFS = find("statfs");
  private static final MemorySegment FSTATFS = find("fstatfs");
  private static final MemorySegment FCNTL = find("fcntl");
  private static final MemorySegment IOCTL = find("ioctl");
  private static final MemorySegment MMAP = find("mmap");
  private static final MemorySegment MUNMAP = find("munmap");
  private static final MemorySegment SYSCALL = find("syscall");
  private static final MemorySegment STRERROR = find("strerror");

  private Libc() {}

  /** Opens a file. One that this creates is private to its owner. */
  static int open(String path, int flags) {
    try (Arena arena = Arena.ofConfined()) {
      return intCall(OPEN, arena.allocateFrom(path).address(), flags | O_CLOEXEC, 0600, 0, 0);
    }
  }

  static void close(int fd) {
    // Linux frees the descriptor even when this fails, so it must not be repeated.
    invoke(CLOSE, CALL_STATE.get(), fd, 0, 0, 0, 0, 0, 0);
  }

  static long pread(int fd, long address, long length, long offset) {
    return transfer(PREAD, fd, address, length, offset);
  }

  static long pwrite(int fd, long address, long length, long offset) {
    return transfer(PWRITE, fd, address, length, offset);
  }

  static int fsync(int fd) {
    return intCall(FSYNC, fd, 0, 0, 0, 0);
  }

  static int fdatasync(int fd) {
    return intCall(FDATASYNC, fd, 0, 0, 0, 0);
  }

  static int ftruncate(int fd, long length) {
    return intCall(FTRUNCATE, fd, length, 0, 0, 0);
  }

  static int fallocate(int fd, int mode, long offset, long length) {
    return intCall(FALLOCATE, fd, mode, offset, length, 0);
  }

  static void fadvise(int fd, long offset, long length, int advice) {
    invoke(FADVISE, CALL_STATE.get(), fd, offset, length, advice, 0, 0, 0);
  }

  static long lseek(int fd, long offset, int whence) {
    return longCall(LSEEK, fd, offset, whence, 0, 0, 0, 0);
  }

  static int statx(int fd, MemorySegment path, int flags, int mask, MemorySegment result) {
    return intCall(STATX, fd, path.address(), flags, mask, result.address());
  }

  static int nameToHandleAt(
      int fd, MemorySegment path, MemorySegment handle, MemorySegment mountId) {
    return intCall(NAME_TO_HANDLE_AT, fd, path.address(), handle.address(), mountId.address(), 0);
  }

  static int statfs(MemorySegment path, MemorySegment result) {
    return intCall(STATFS, path.address(), result.address(), 0, 0, 0);
  }

  static int fstatfs(int fd, MemorySegment result) {
    return intCall(FSTATFS, fd, result.address(), 0, 0, 0);
  }

  static int fcntl(int fd, int command, MemorySegment argument) {
    return intCall(FCNTL, fd, command, argument.address(), 0, 0);
  }

  static int ioctl(int fd, int request, MemorySegment argument) {
    return intCall(IOCTL, fd, request, argument.address(), 0, 0);
  }

  /** Maps part of a descriptor, shared and writable, and returns the address. */
  static long mmap(int fd, long offset, long length) {
    int readWrite = 0x3;
    int sharedAndPopulated = 0x8001;
    return longCall(MMAP, 0, length, readWrite, sharedAndPopulated, fd, offset, 0);
  }

  static void munmap(MemorySegment mapping) {
    intCall(MUNMAP, mapping.address(), mapping.byteSize(), 0, 0, 0);
  }

  static long syscall(int number, long a, long b, long c, long d) {
    return longCall(SYSCALL, number, a, b, c, d, 0, 0);
  }

  /** Like {@link #syscall}, but any failure is just -1. */
  static long syscallWithoutErrno(int number, long a, long b, long c, long d) {
    return invokeWithoutErrno(SYSCALL, number, a, b, c, d);
  }

  static String strerror(int errno) {
    long text = invoke(STRERROR, CALL_STATE.get(), errno, 0, 0, 0, 0, 0, 0);
    return MemorySegment.ofAddress(text).reinterpret(Integer.MAX_VALUE).getString(0);
  }

  /** Capturing errno allocates, so only a transfer that has failed is repeated to learn it. */
  private static long transfer(MemorySegment function, int fd, long address, long bytes, long at) {
    long result = invokeWithoutErrno(function, fd, address, bytes, at, 0);
    return result >= 0 ? result : longCall(function, fd, address, bytes, at, 0, 0, 0);
  }

  private static int intCall(MemorySegment function, long a, long b, long c, long d, long e) {
    MemorySegment state = CALL_STATE.get();
    int result;
    do {
      result = (int) invoke(function, state, a, b, c, d, e, 0, 0);
      result = result == -1 ? -state.get(JAVA_INT, ERRNO_OFFSET) : result;
    } while (result == -Errno.EINTR);
    return result;
  }

  private static long longCall(
      MemorySegment function, long a, long b, long c, long d, long e, long f, long g) {
    MemorySegment state = CALL_STATE.get();
    long result;
    do {
      result = invoke(function, state, a, b, c, d, e, f, g);
      result = result == -1 ? -state.get(JAVA_INT, ERRNO_OFFSET) : result;
    } while (result == -Errno.EINTR);
    return result;
  }

  private static long invoke(
      MemorySegment function,
      MemorySegment state,
      long a,
      long b,
      long c,
      long d,
      long e,
      long f,
      long g) {
    try {
      return (long) CALL.invokeExact(function, state, a, b, c, d, e, f, g);
    } catch (RuntimeException | Error unchecked) {
      throw unchecked;
    } catch (Throwable impossible) {
      throw new AssertionError(impossible);
    }
  }

  private static long invokeWithoutErrno(
      MemorySegment function, long a, long b, long c, long d, long e) {
    try {
      return (long) CALL_WITHOUT_ERRNO.invokeExact(function, a, b, c, d, e, 0L, 0L);
    } catch (RuntimeException | Error unchecked) {
      throw unchecked;
    } catch (Throwable impossible) {
      throw new AssertionError(impossible);
    }
  }

  private static MemorySegment find(String name) {
    return LINKER.defaultLookup().findOrThrow(name);
  }
}
