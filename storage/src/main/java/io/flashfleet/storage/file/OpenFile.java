package io.flashfleet.storage.file;

import static io.flashfleet.storage.BlockDevice.SECTOR_BYTES;

import io.flashfleet.storage.Buffers;
import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.StorageException.Kind;
import java.io.IOException;
import java.lang.foreign.Arena;
import java.lang.foreign.MemorySegment;
import java.lang.foreign.ValueLayout;
import java.nio.file.Path;
import java.util.concurrent.Semaphore;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.concurrent.atomic.AtomicLong;

/**
 * A file descriptor with its length and alignment. Every use lies within a {@link #use}, so that
 * closing never lets a call reach another file that got the same number.
 */
final class OpenFile {
  /** How a file uses the page cache. */
  enum Caching {
    BUFFERED,
    DIRECT,
    /** Buffered, but each transfer first drops its pages, so that another host's writes show. */
    REVALIDATED
  }

  /** A call in flight. Closing it lets the descriptor be closed. */
  interface Use extends AutoCloseable {
    @Override
    void close();
  }

  static final int SEEK_DATA = 3;
  static final int SEEK_HOLE = 4;
  private static final int SEEK_END = 2;
  private static final int BLKSSZGET = 0x1268;
  private static final int FADV_RANDOM = 1;
  private static final int FADV_DONTNEED = 4;
  private static final int LARGEST_PAGE_BYTES = 64 << 10;
  private static final int CLOSED = Integer.MIN_VALUE;

  final Path path;
  final int fd;
  final boolean isWritable;
  final Caching caching;
  final boolean isBlockDevice;

  /** The unit of direct I/O. The page cache takes any transfer, so buffered files have 512. */
  final int sectorBytes;

  private final AtomicLong length;
  private final AtomicInteger calls = new AtomicInteger();
  private final Semaphore lastCallLeft = new Semaphore(0);
  private final Use use = this::leave;
  private int claimFd = -1;

  private OpenFile(Path path, int fd, boolean isWritable, Caching caching) throws IOException {
    this.path = path;
    this.fd = fd;
    this.isWritable = isWritable;
    this.caching = caching;
    FileStatus status = FileStatus.of(fd, path);
    isBlockDevice = status.isBlockDevice();
    length = new AtomicLong(measure());
    sectorBytes = caching == Caching.DIRECT ? directAlignment(status) : SECTOR_BYTES;
    if (caching == Caching.REVALIDATED) {
      Libc.fadvise(fd, 0, 0, FADV_RANDOM);
      Libc.fadvise(fd, 0, 0, FADV_DONTNEED);
    }
  }

  /** Opens a file or block device. Fails with UNSUPPORTED if it has no direct I/O to give. */
  static OpenFile open(Path path, boolean writable, Caching caching) throws IOException {
    // Opening a pipe or a tape may block or have side effects, so the type is checked first.
    FileStatus status = FileStatus.of(path);
    if (!status.isRegular() && !status.isBlockDevice()) {
      throw new StorageException(Kind.INVALID, path + " is neither a file nor a block device");
    }
    boolean direct = caching == Caching.DIRECT;
    int flags = (writable ? Libc.O_RDWR : Libc.O_RDONLY) | (direct ? Libc.O_DIRECT : 0);
    int fd = Libc.open(path.toString(), flags);
    if (fd < 0) {
      throw direct && fd == -Errno.EINVAL ? noDirectIo(path) : Errno.failure("open " + path, fd);
    }
    try {
      return new OpenFile(path, fd, writable, caching);
    } catch (IOException e) {
      Libc.close(fd);
      throw e;
    }
  }

  /** Keeps the descriptor open until the result is closed. Allocates nothing. */
  Use use() throws StorageException {
    int before;
    do {
      before = calls.get();
      if (before < 0) {
        throw new StorageException(Kind.SHUT_DOWN, path + " is closed");
      }
    } while (!calls.compareAndSet(before, before + 1));
    return use;
  }

  private void leave() {
    if (calls.decrementAndGet() == CLOSED) {
      lastCallLeft.release();
    }
  }

  /** Waits for the calls in flight, then gives up the locks and the descriptor. */
  synchronized void close() {
    int before = calls.getAndUpdate(count -> count | CLOSED);
    if (before < 0) {
      return;
    }
    if (before > 0) {
      lastCallLeft.acquireUninterruptibly();
    }
    // Unlocked explicitly: a child process being spawned shares the descriptor, and so its locks.
    FileLocks.unlock(fd);
    if (claimFd >= 0) {
      Libc.close(claimFd);
    }
    Libc.close(fd);
  }

  /** Keeps the kernel from mounting this block device. Fails if the device is in use already. */
  void claim() throws IOException {
    if (claimFd < 0) {
      int result = reopen(Libc.O_RDONLY | Libc.O_EXCL);
      if (result == -Errno.EBUSY) {
        throw new StorageException(
            Kind.IN_USE, path + " is mounted or otherwise in use; free it, or name another device");
      }
      claimFd = (int) check("claim", result);
    }
  }

  /** The length in bytes, as of opening and of our own writes. */
  long length() {
    return length.get();
  }

  void setLength(long bytes) {
    length.set(bytes);
  }

  void noteLength(long atLeast) {
    if (atLeast > length.get()) {
      length.accumulateAndGet(atLeast, Math::max);
    }
  }

  /** Asks the kernel for the length, which someone else may have changed. */
  long measure() throws IOException {
    return check("measure", Libc.lseek(fd, 0, SEEK_END));
  }

  /** Reads into native memory. What lies past the end of the file reads as zeroes. */
  void read(long offset, long address, long bytes) throws IOException {
    revalidate(offset, bytes);
    long expected = Math.min(bytes, length.get() - offset);
    long done = 0;
    while (done < expected) {
      long result = Libc.pread(fd, address + done, bytes - done, offset + done);
      if (result < 0) {
        throw Errno.failure("read " + describe(offset, bytes), result);
      }
      if (result == 0) {
        throw new StorageException(
            Kind.IO, "cannot read " + describe(offset, bytes) + ": it has shrunk while open");
      }
      done += result;
    }
    if (done < bytes) {
      MemorySegment.ofAddress(address + done).reinterpret(bytes - done).fill((byte) 0);
    }
  }

  void write(long offset, long address, long bytes) throws IOException {
    revalidate(offset, bytes);
    writeThrough(fd, offset, address, bytes);
  }

  /** Writes a file's last, partial sector through the page cache, since direct I/O would pad it. */
  void writeTail(long offset, long address, long bytes) throws IOException {
    int buffered = (int) check("reopen", reopen(Libc.O_RDWR | Libc.O_DSYNC));
    try {
      dropPages(offset, bytes);
      writeThrough(buffered, offset, address, bytes);
      dropPages(offset, bytes);
    } finally {
      Libc.close(buffered);
    }
  }

  /** Returns a call's result, or throws if it is an error. */
  long check(String verb, long result) throws StorageException {
    if (result < 0) {
      throw Errno.failure(verb + " " + path, result);
    }
    return result;
  }

  String describe(long offset, long bytes) {
    return bytes + " bytes at offset " + offset + " of " + path;
  }

  private void writeThrough(int descriptor, long offset, long address, long bytes)
      throws IOException {
    for (long done = 0; done < bytes; ) {
      long result = Libc.pwrite(descriptor, address + done, bytes - done, offset + done);
      if (result <= 0) {
        throw Errno.failure(
            "write " + describe(offset, bytes), result == 0 ? -Errno.ENOSPC : result);
      }
      done += result;
      noteLength(offset + done);
    }
  }

  private int reopen(int flags) {
    return Libc.open("/proc/self/fd/" + fd, flags);
  }

  private void revalidate(long offset, long bytes) {
    if (caching == Caching.REVALIDATED) {
      dropPages(offset, bytes);
    }
  }

  private void dropPages(long offset, long bytes) {
    long start = offset & -LARGEST_PAGE_BYTES;
    long end = (offset + bytes + LARGEST_PAGE_BYTES - 1) & -LARGEST_PAGE_BYTES;
    Libc.fadvise(fd, start, end - start, FADV_DONTNEED);
  }

  private int directAlignment(FileStatus status) throws IOException {
    if (status.directAlignment() == 0) {
      throw noDirectIo(path);
    }
    if (status.directAlignment() != FileStatus.UNKNOWN) {
      return Math.max(SECTOR_BYTES, status.directAlignment());
    }
    try (Arena arena = Arena.ofConfined()) {
      MemorySegment probe = arena.allocate(Buffers.ALIGNMENT, Buffers.ALIGNMENT);
      if (isBlockDevice) {
        check("find the sector size of", Libc.ioctl(fd, BLKSSZGET, probe));
        return probe.get(ValueLayout.JAVA_INT, 0);
      }
      // Reads of holes succeed at any alignment, so the probe reads data. With no data, assume 4K.
      long data = Libc.lseek(fd, 0, SEEK_DATA);
      boolean takesSmall =
          data >= 0 && Libc.pread(fd, probe.address() + SECTOR_BYTES, SECTOR_BYTES, data) > 0;
      return takesSmall ? SECTOR_BYTES : Buffers.ALIGNMENT;
    }
  }

  private static StorageException noDirectIo(Path path) {
    return new StorageException(
        Kind.UNSUPPORTED,
        "the file system that holds "
            + path
            + " refuses direct I/O (O_DIRECT); use another one, or choose buffered I/O");
  }
}
