package io.flashfleet.storage.file;

import com.google.errorprone.annotations.concurrent.GuardedBy;
import io.flashfleet.storage.BlockDevice;
import io.flashfleet.storage.Buffers;
import io.flashfleet.storage.Extent;
import io.flashfleet.storage.IoBatch;
import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.StorageException.Kind;
import io.flashfleet.storage.file.OpenFile.Caching;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * A file or block device, direct or through the page cache.
 *
 * <p>It calls the C library, because a {@code FileChannel} closes when a thread is interrupted and
 * knows neither holes nor io_uring. A file whose length is not a whole number of sectors counts as
 * padded with zeroes, as it does in QEMU.
 */
public final class FileDevice implements BlockDevice {
  private static final Logger LOG = LoggerFactory.getLogger(FileDevice.class);

  private final OpenFile file;
  private final boolean growsOnWrite;
  private final Transfers transfers;
  private final Batches batches;
  private final Holes holes;
  private final Object bufferedSync = new Object();

  @GuardedBy("bufferedSync")
  private int bufferedSyncResult;

  /** If {@code growsOnWrite}, reads past the end give zeroes and writes there lengthen the file. */
  FileDevice(OpenFile file, boolean growsOnWrite, RingPool rings) {
    this.file = file;
    this.growsOnWrite = growsOnWrite;
    SectorLocks locks = new SectorLocks(file.sectorBytes);
    transfers = new Transfers(file, locks, growsOnWrite);
    batches = new Batches(file, transfers, locks, rings);
    holes = new Holes(file, locks);
  }

  public static FileDevice open(Path path, boolean writable, boolean direct) throws IOException {
    OpenFile file = OpenFile.open(path, writable, direct ? Caching.DIRECT : Caching.BUFFERED);
    return new FileDevice(file, false, RingPool.SHARED);
  }

  /** Makes a new file with all its space reserved, or leaves none. Only its owner can read it. */
  public static FileDevice create(Path path, long size, boolean direct) throws IOException {
    int fd = Libc.open(path.toString(), Libc.O_RDWR | Libc.O_CREAT | Libc.O_EXCL);
    if (fd < 0) {
      throw Errno.failure("create " + path, fd);
    }
    try {
      reserve(fd, path, size);
      syncDirectoryOf(path);
      return open(path, true, direct);
    } catch (IOException e) {
      Files.deleteIfExists(path);
      throw e;
    } finally {
      Libc.close(fd);
    }
  }

  /** Whether this process may use io_uring. Without it, batches run on threads. */
  public static boolean hasIoUring() {
    Ring ring = RingPool.SHARED.borrow();
    if (ring != null) {
      RingPool.SHARED.giveBack(ring);
    }
    return ring != null;
  }

  /** Fails with IN_USE if anyone else has locked the file, or has mounted the block device. */
  public void lockExclusively() throws IOException {
    try (var _ = file.use()) {
      FileLocks.lockExclusively(file);
      if (file.isBlockDevice) {
        file.claim();
      }
    }
  }

  /** Gives a file another length, with all its space reserved. No other call may be in flight. */
  public void resize(long size) throws IOException {
    try (var _ = file.use()) {
      if (size > file.length()) {
        int result = Libc.fallocate(file.fd, 0, 0, size);
        if (result != 0) {
          Libc.ftruncate(file.fd, file.length());
        }
        file.check("reserve " + size + " bytes for", result == -Errno.EOPNOTSUPP ? 0 : result);
      }
      file.check("resize", Libc.ftruncate(file.fd, size));
      file.check("sync", Libc.fdatasync(file.fd));
      file.setLength(size);
    }
  }

  public boolean isBlockDevice() {
    return file.isBlockDevice;
  }

  /** The smallest write that needs no read first. */
  public int sectorBytes() {
    return file.sectorBytes;
  }

  @Override
  public long size() {
    return (file.length() + SECTOR_BYTES - 1) & -SECTOR_BYTES;
  }

  @Override
  public boolean isReadOnly() {
    return !file.isWritable;
  }

  @Override
  public void read(long offset, MemorySegment target) throws IOException {
    checkRange(false, offset, target.byteSize());
    try (var _ = file.use()) {
      transfers.read(offset, target, 0, target.byteSize());
    }
  }

  @Override
  public void write(long offset, MemorySegment source) throws IOException {
    checkRange(true, offset, source.byteSize());
    try (var _ = file.use()) {
      transfers.write(offset, source, 0, source.byteSize());
    }
  }

  @Override
  public void submit(IoBatch batch) throws IOException {
    for (int i = 0; i < batch.count(); i++) {
      checkRange(batch.isWrite(i), batch.offset(i), batch.length(i));
      Transfers.checkMemory(batch.buffer(), batch.position(i), batch.length(i), batch.isWrite(i));
    }
    try (var _ = file.use()) {
      batches.run(batch);
    }
  }

  @Override
  public void tryServe(IoBatch batch) {
    try {
      submit(batch);
    } catch (IOException reportedByTheRetry) {
      return;
    }
    for (int i = 0; i < batch.count(); i++) {
      batch.markDone(i);
    }
  }

  @Override
  public void flush() throws IOException {
    try (var _ = file.use()) {
      if (file.isWritable) {
        file.check("sync", file.caching == Caching.DIRECT ? Libc.fdatasync(file.fd) : syncPages());
      }
    }
  }

  @Override
  public void trim(long offset, long length) throws IOException {
    checkRange(true, offset, length);
    long start = holeBoundaryAfter(offset);
    long end = holeBoundaryBefore(offset + length);
    try (var _ = file.use()) {
      if (start < end) {
        holes.punch(start, end - start);
      }
    }
  }

  @Override
  public void writeZeroes(long offset, long length, boolean mayTrim) throws IOException {
    checkRange(true, offset, length);
    long start = holeBoundaryAfter(offset);
    // Past the end, the last block is written: that lengthens the file without racing others.
    long end = holeBoundaryBefore(offset + length - (offset + length > size() ? 1 : 0));
    if (start < end && zeroWithoutWriting(start, end - start, mayTrim)) {
      Buffers.writeZeroes(this, offset, start - offset);
      Buffers.writeZeroes(this, end, offset + length - end);
    } else {
      Buffers.writeZeroes(this, offset, length);
    }
  }

  @Override
  public List<Extent> blockStatus(long offset, long length) throws IOException {
    checkRange(false, offset, length);
    try (var _ = file.use()) {
      return holes.find(offset, length);
    }
  }

  /** Waits for the calls in flight. Later ones fail with SHUT_DOWN. It does not flush. */
  @Override
  public void close() {
    file.close();
  }

  /**
   * The kernel reports lost pages once, to one caller, and then counts them as clean. So syncs take
   * turns, and after one has failed none may succeed.
   */
  private int syncPages() {
    synchronized (bufferedSync) {
      if (bufferedSyncResult == 0) {
        bufferedSyncResult = Libc.fdatasync(file.fd);
      }
      return bufferedSyncResult;
    }
  }

  private boolean zeroWithoutWriting(long offset, long length, boolean mayTrim) throws IOException {
    try (var _ = file.use()) {
      return (mayTrim && holes.punch(offset, length)) || holes.zero(offset, length);
    }
  }

  private long holeBoundaryBefore(long offset) {
    return offset & -Math.max(file.sectorBytes, Buffers.ALIGNMENT);
  }

  private long holeBoundaryAfter(long offset) {
    return -holeBoundaryBefore(-offset);
  }

  private void checkRange(boolean isWrite, long offset, long length) throws StorageException {
    if (isWrite && !file.isWritable) {
      throw new StorageException(Kind.NOT_PERMITTED, file.path + " is open for reading only");
    }
    long end = offset + length;
    if ((offset | length | end) < 0 || (offset | length) % SECTOR_BYTES != 0) {
      throw new StorageException(
          Kind.INVALID, file.describe(offset, length) + " are not a range of whole sectors");
    }
    if (end > size() && (!growsOnWrite || (isWrite && file.isBlockDevice))) {
      throw new StorageException(
          isWrite ? Kind.NO_SPACE : Kind.INVALID,
          file.describe(offset, length) + " pass its end, which is at " + size());
    }
  }

  private static void reserve(int fd, Path path, long size) throws IOException {
    // Free space is checked first, since even a failed fallocate fills the file system briefly.
    long free = path.toFile().getFreeSpace();
    int result = free > 0 && size > free ? -Errno.ENOSPC : Libc.ftruncate(fd, size);
    if (result == 0 && size > 0) {
      result = Libc.fallocate(fd, 0, 0, size);
    }
    if (result == -Errno.EOPNOTSUPP) {
      LOG.warn("{} cannot be preallocated: writes will fail if its file system fills", path);
      result = 0;
    }
    result = result == 0 ? Libc.fsync(fd) : result;
    if (result < 0) {
      throw Errno.failure("reserve " + size + " bytes for " + path, result);
    }
  }

  /** Makes the name of a new file durable. */
  public static void syncDirectoryOf(Path path) throws IOException {
    sync(path.toAbsolutePath().resolveSibling("."), "sync the directory of " + path);
  }

  static void sync(Path path, String action) throws IOException {
    int fd = Libc.open(path.toString(), Libc.O_RDONLY);
    int result = fd;
    if (fd >= 0) {
      result = Libc.fsync(fd);
      Libc.close(fd);
    }
    if (result < 0) {
      throw Errno.failure(action, result);
    }
  }
}
