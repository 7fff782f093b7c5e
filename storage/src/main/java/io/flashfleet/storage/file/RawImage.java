package io.flashfleet.storage.file;

import io.flashfleet.storage.Extent;
import io.flashfleet.storage.Image;
import io.flashfleet.storage.IoBatch;
import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.StorageException.Kind;
import io.flashfleet.storage.file.OpenFile.Caching;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;

/**
 * A file or block device on shared storage, taken byte for byte.
 *
 * <p>It bypasses the page cache, which could hold what another host has since overwritten. While it
 * is open it carries QEMU's image locks: nobody else can write it, and a writable one has no other
 * locked reader.
 */
public final class RawImage implements Image {
  private static final long MULTIPLIER = 0x9e3779b97f4a7c15L;
  private static final long INVERSE_MULTIPLIER = 0xf1de83e19937733dL;

  private final OpenFile file;
  private final FileDevice device;
  private final boolean growsOnWrite;
  private final String location;

  private RawImage(OpenFile file, boolean growsOnWrite, boolean needsLock) throws IOException {
    this.file = file;
    this.growsOnWrite = growsOnWrite;
    try {
      FileLocks.lockImage(file);
    } catch (StorageException e) {
      if (needsLock || e.kind() != Kind.IN_USE) {
        throw e;
      }
    }
    // The last writer may have lengthened the file between our opening it and its unlocking.
    file.noteLength(file.measure());
    device = new FileDevice(file, growsOnWrite, RingPool.SHARED);
    location = file.path.toRealPath().toString();
  }

  public static RawImage open(Path path, boolean writable) throws IOException {
    return open(path, writable, false, true);
  }

  /**
   * Opens the file that holds a qcow2 image. Reads past its end give zeroes. Writes there lengthen
   * it, or fail with NO_SPACE on a block device.
   */
  public static RawImage openGrowing(Path path, boolean writable) throws IOException {
    return open(path, writable, true, true);
  }

  /** Opens for writing even if it is locked, for when the lock's holder is known to be dead. */
  public static RawImage openFenced(Path path, boolean isGrowing) throws IOException {
    return open(path, true, isGrowing, false);
  }

  public boolean isBlockDevice() {
    return file.isBlockDevice;
  }

  @Override
  public String location() {
    return location;
  }

  /** Leaves out the device number, which differs between the hosts that mount one file system. */
  @Override
  public long stamp() throws IOException {
    if (file.isBlockDevice) {
      return NO_STAMP;
    }
    FileStatus status = status();
    return mix(mix(mix(status.inode()) + status.length()) + status.changedNs());
  }

  /** Recovers the ctime that the stamp was made from, and checks that no write came after it. */
  @Override
  public boolean isUnwrittenSince(long stamp) throws IOException {
    if (file.isBlockDevice) {
      return false;
    }
    FileStatus status = status();
    long changedNs = unmix(stamp) - mix(mix(status.inode()) + status.length());
    return Math.min(status.modifiedNs(), status.changedNs()) <= changedNs
        && changedNs <= status.changedNs();
  }

  private FileStatus status() throws IOException {
    try (var _ = file.use()) {
      return FileStatus.of(file.fd, file.path);
    }
  }

  @Override
  public boolean needsReopening() {
    try (var _ = file.use()) {
      return RemoteFiles.hasLostLock(file);
    } catch (StorageException closed) {
      return false;
    }
  }

  @Override
  public String presentLocation() {
    Path descriptor = Path.of("/proc/" + ProcessHandle.current().pid() + "/fd/" + file.fd);
    try {
      Path target = Files.readSymbolicLink(descriptor);
      // NFS keeps a deleted file under such a name for as long as it is open.
      if (String.valueOf(target.getFileName()).startsWith(".nfs") || status().links() == 0) {
        return descriptor.toString();
      }
      // The kernel does not know the new name if another host has renamed the file.
      boolean isThere = Files.exists(target) && FileStatus.of(target).inode() == status().inode();
      return isThere ? target.toString() : location;
    } catch (IOException e) {
      return location;
    }
  }

  /** A block device must have been extended already, with lvextend or the like. */
  @Override
  public synchronized void grow(long newSize) throws IOException {
    long oldSize = size();
    if (newSize % SECTOR_BYTES != 0 || (newSize < oldSize && !growsOnWrite)) {
      throw new StorageException(
          Kind.INVALID,
          "the new size of %s must be a multiple of 512 and at least %d"
              .formatted(location, oldSize));
    }
    if (isReadOnly()) {
      throw new StorageException(Kind.NOT_PERMITTED, location + " is open for reading only");
    }
    if (newSize > oldSize) {
      lengthen(oldSize, newSize);
    }
    flush();
  }

  @Override
  public long size() {
    return device.size();
  }

  @Override
  public boolean isReadOnly() {
    return device.isReadOnly();
  }

  @Override
  public void read(long offset, MemorySegment target) throws IOException {
    device.read(offset, target);
  }

  @Override
  public void write(long offset, MemorySegment source) throws IOException {
    device.write(offset, source);
  }

  @Override
  public void submit(IoBatch batch) throws IOException {
    device.submit(batch);
  }

  @Override
  public void flush() throws IOException {
    device.flush();
  }

  @Override
  public void trim(long offset, long length) throws IOException {
    device.trim(offset, length);
  }

  @Override
  public void writeZeroes(long offset, long length, boolean mayTrim) throws IOException {
    device.writeZeroes(offset, length, mayTrim);
  }

  @Override
  public List<Extent> blockStatus(long offset, long length) throws IOException {
    return device.blockStatus(offset, length);
  }

  @Override
  public void close() {
    device.close();
  }

  private void lengthen(long oldSize, long newSize) throws IOException {
    try (var _ = file.use()) {
      long actual = file.measure();
      if (file.isBlockDevice && actual < newSize) {
        throw new StorageException(
            Kind.NO_SPACE,
            "%s is a block device of %d bytes; extend it to %d first"
                .formatted(location, actual, newSize));
      }
      if (growsOnWrite && !file.isBlockDevice) {
        // Writes the last sector, since ftruncate could cut off a concurrent write beyond it.
        device.writeZeroes(newSize - SECTOR_BYTES, SECTOR_BYTES, true);
        return;
      }
      if (actual < newSize) {
        file.check("grow", Libc.ftruncate(file.fd, newSize));
      }
      file.noteLength(newSize);
      if (actual > oldSize) {
        // Space that someone else added may hold another tenant's old data.
        device.writeZeroes(oldSize, newSize - oldSize, true);
      }
    }
  }

  private static RawImage open(Path path, boolean writable, boolean growsOnWrite, boolean needsLock)
      throws IOException {
    OpenFile file = openCoherently(path, writable);
    try {
      return new RawImage(file, growsOnWrite, needsLock);
    } catch (IOException e) {
      file.close();
      throw e;
    }
  }

  private static OpenFile openCoherently(Path path, boolean writable) throws IOException {
    try {
      return OpenFile.open(path, writable, Caching.DIRECT);
    } catch (StorageException e) {
      if (e.kind() != Kind.UNSUPPORTED) {
        throw e;
      }
      return OpenFile.open(path, writable, Caching.REVALIDATED);
    }
  }

  private static long mix(long value) {
    long mixed = (value ^ (value >>> 31)) * MULTIPLIER;
    return mixed ^ (mixed >>> 29);
  }

  private static long unmix(long mixed) {
    long value = (mixed ^ (mixed >>> 29) ^ (mixed >>> 58)) * INVERSE_MULTIPLIER;
    return value ^ (value >>> 31) ^ (value >>> 62);
  }
}
