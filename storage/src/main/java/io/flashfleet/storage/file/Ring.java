package io.flashfleet.storage.file;

import static java.lang.foreign.ValueLayout.JAVA_BYTE;
import static java.lang.foreign.ValueLayout.JAVA_INT;
import static java.lang.foreign.ValueLayout.JAVA_LONG;

import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.StorageException.Kind;
import java.lang.foreign.Arena;
import java.lang.foreign.MemorySegment;
import java.lang.invoke.VarHandle;
import java.util.concurrent.locks.LockSupport;

/**
 * One io_uring, used by one thread at a time: queue transfers, {@link #run} them, read the results.
 *
 * <pre>
 * submission entry, 64 bytes: 0 opcode | 4 fd | 8 offset | 16 address | 24 length | 32 user data
 * completion entry, 16 bytes: 0 user data | 8 result
 * </pre>
 */
final class Ring {
  static final int ENTRIES = 128;

  private static final int SYS_SETUP = 425;
  private static final int SYS_ENTER = 426;
  private static final int SETUP_COOP_TASKRUN = 1 << 8;
  private static final int ENTER_GETEVENTS = 1;
  private static final int FEAT_RW_CUR_POS = 1 << 3;
  private static final long OFF_SQES = 0x10000000L;
  private static final byte OP_READ = 22;
  private static final byte OP_WRITE = 23;
  private static final int SQE_BYTES = 64;
  private static final int CQE_BYTES = 16;

  // Offsets in struct io_uring_params. The last six hold offsets into the mapped queues.
  private static final int PARAMS_BYTES = 120;
  private static final int CQ_ENTRIES = 4;
  private static final int FLAGS = 8;
  private static final int FEATURES = 20;
  private static final int SQ_HEAD = 40;
  private static final int SQ_TAIL = 44;
  private static final int SQ_ARRAY = 64;
  private static final int CQ_HEAD = 80;
  private static final int CQ_TAIL = 84;
  private static final int CQ_CQES = 100;

  private final int fd;
  private final MemorySegment queues;
  private final MemorySegment entries;
  private final int submissionHeadAt;
  private final int submissionTailAt;
  private final int completionHeadAt;
  private final int completionTailAt;
  private final int completionsAt;
  private final int completionMask;
  private final int[] results = new int[ENTRIES];
  private int tail;
  private int queued;

  private Ring(int fd, MemorySegment params) throws StorageException {
    this.fd = fd;
    submissionHeadAt = params.get(JAVA_INT, SQ_HEAD);
    submissionTailAt = params.get(JAVA_INT, SQ_TAIL);
    completionHeadAt = params.get(JAVA_INT, CQ_HEAD);
    completionTailAt = params.get(JAVA_INT, CQ_TAIL);
    completionsAt = params.get(JAVA_INT, CQ_CQES);
    completionMask = params.get(JAVA_INT, CQ_ENTRIES) - 1;
    long arrayAt = params.get(JAVA_INT, SQ_ARRAY);
    long completionsEnd = completionsAt + (completionMask + 1L) * CQE_BYTES;
    queues = map(fd, 0, Math.max(arrayAt + ENTRIES * Integer.BYTES, completionsEnd));
    try {
      entries = map(fd, OFF_SQES, ENTRIES * SQE_BYTES);
    } catch (StorageException e) {
      Libc.munmap(queues);
      throw e;
    }
    for (int i = 0; i < ENTRIES; i++) {
      queues.set(JAVA_INT, arrayAt + (long) i * Integer.BYTES, i);
    }
  }

  static Ring open() throws StorageException {
    try (Arena arena = Arena.ofConfined()) {
      MemorySegment params = arena.allocate(PARAMS_BYTES, Long.BYTES);
      // The submitter always waits in the kernel, so completions need not interrupt it.
      params.set(JAVA_INT, FLAGS, SETUP_COOP_TASKRUN);
      int fd = (int) Libc.syscall(SYS_SETUP, ENTRIES, params.address(), 0, 0);
      if (fd == -Errno.EINVAL) {
        fd = (int) Libc.syscall(SYS_SETUP, ENTRIES, params.fill((byte) 0).address(), 0, 0);
      }
      if (fd == -Errno.ENOSYS || fd == -Errno.EPERM || fd == -Errno.EACCES) {
        throw new StorageException(Kind.UNSUPPORTED, Libc.strerror(-fd));
      }
      if (fd < 0) {
        throw Errno.failure("set up io_uring", fd);
      }
      try {
        if ((params.get(JAVA_INT, FEATURES) & FEAT_RW_CUR_POS) == 0) {
          throw new StorageException(Kind.UNSUPPORTED, "the kernel is older than 5.6");
        }
        return new Ring(fd, params);
      } catch (StorageException e) {
        Libc.close(fd);
        throw e;
      }
    }
  }

  /** Queues a transfer under a tag below {@link #ENTRIES}. */
  void queue(int tag, int file, boolean isWrite, long offset, long address, int length) {
    long at = (long) (tail++ & (ENTRIES - 1)) * SQE_BYTES;
    entries.set(JAVA_BYTE, at, isWrite ? OP_WRITE : OP_READ);
    entries.set(JAVA_INT, at + 4, file);
    entries.set(JAVA_LONG, at + 8, offset);
    entries.set(JAVA_LONG, at + 16, address);
    entries.set(JAVA_INT, at + 24, length);
    entries.set(JAVA_LONG, at + 32, tag);
    results[tag] = -Errno.EAGAIN;
    queued++;
  }

  /** Submits what is queued, and returns when nothing is in flight. */
  void run() {
    publish(submissionTailAt, tail);
    while (queued > 0) {
      int unsubmitted = tail - observe(submissionHeadAt);
      if (Libc.syscallWithoutErrno(SYS_ENTER, fd, unsubmitted, queued, ENTER_GETEVENTS) < 0) {
        // Withdraw the entries that the kernel refused. The rest use their buffers until they end.
        int refused = tail - observe(submissionHeadAt);
        tail -= refused;
        queued -= refused;
        publish(submissionTailAt, tail);
        LockSupport.parkNanos(100_000);
      }
      reap();
    }
  }

  /** The bytes transferred, or a negated errno. */
  int result(int tag) {
    return results[tag];
  }

  void close() {
    Libc.munmap(entries);
    Libc.munmap(queues);
    Libc.close(fd);
  }

  private void reap() {
    int end = observe(completionTailAt);
    for (int head = queues.get(JAVA_INT, completionHeadAt); head != end; head++) {
      long at = completionsAt + (long) (head & completionMask) * CQE_BYTES;
      results[(int) queues.get(JAVA_LONG, at)] = queues.get(JAVA_INT, at + 8);
      queued--;
    }
    publish(completionHeadAt, end);
  }

  private int observe(int at) {
    int value = queues.get(JAVA_INT, at);
    VarHandle.acquireFence();
    return value;
  }

  private void publish(int at, int value) {
    VarHandle.releaseFence();
    queues.set(JAVA_INT, at, value);
  }

  private static MemorySegment map(int fd, long offset, long length) throws StorageException {
    long address = Libc.mmap(fd, offset, length);
    if (address < 0) {
      throw Errno.failure("map an io_uring", address);
    }
    return MemorySegment.ofAddress(address).reinterpret(length);
  }
}
