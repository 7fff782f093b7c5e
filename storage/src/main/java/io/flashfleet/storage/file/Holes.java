package io.flashfleet.storage.file;

import static io.flashfleet.storage.BlockDevice.SECTOR_BYTES;

import io.flashfleet.storage.Extent;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;

/** Makes and finds ranges of a file or block device that read as zeroes without holding any. */
record Holes(OpenFile file, SectorLocks locks) {
  private static final int KEEP_SIZE = 0x01;
  private static final int PUNCH_HOLE = 0x02;
  private static final int ZERO_RANGE = 0x10;
  private static final int MAX_EXTENTS = 1024;

  /**
   * Zeroes whole sectors and frees their space; returns false if the storage cannot. On a block
   * device this unmaps only where the device promises zeroes afterwards, which a discard does not.
   */
  boolean punch(long offset, long length) throws IOException {
    return fallocate(PUNCH_HOLE | KEEP_SIZE, offset, length);
  }

  /** Zeroes whole sectors and keeps their space. On a block device this is BLKZEROOUT. */
  boolean zero(long offset, long length) throws IOException {
    return fallocate(ZERO_RANGE | KEEP_SIZE, offset, length);
  }

  List<Extent> find(long offset, long length) {
    if (file.isBlockDevice) {
      return List.of(Extent.data(length));
    }
    List<Extent> extents = new ArrayList<>();
    long end = offset + length;
    for (long at = offset; at < end && extents.size() < MAX_EXTENTS; ) {
      Extent extent = extentAt(at, end);
      extents.add(extent);
      at += extent.length();
    }
    return extents;
  }

  /** Answers "data" if lseek fails, since that is safe to say of any range. */
  private Extent extentAt(long offset, long end) {
    long data = Libc.lseek(file.fd, offset, OpenFile.SEEK_DATA);
    if (data == -Errno.ENXIO) {
      return Extent.hole(end - offset);
    }
    if (data >= offset + SECTOR_BYTES) {
      return Extent.hole(Math.min(end, data & -SECTOR_BYTES) - offset);
    }
    long hole = Libc.lseek(file.fd, offset, OpenFile.SEEK_HOLE);
    long dataEnd = hole > offset ? (hole + SECTOR_BYTES - 1) & -SECTOR_BYTES : end;
    return Extent.data(Math.min(end, dataEnd) - offset);
  }

  private boolean fallocate(int mode, long offset, long length) throws IOException {
    long stripes = locks.stripes(offset, length);
    locks.beginWholeWrite(stripes);
    try {
      int result = Libc.fallocate(file.fd, mode, offset, length);
      if (result == -Errno.EOPNOTSUPP || result == -Errno.EINVAL || result == -Errno.ENOSYS) {
        return false;
      }
      if (result < 0) {
        throw Errno.failure("zero " + file.describe(offset, length), result);
      }
      return true;
    } finally {
      locks.endWholeWrite(stripes);
    }
  }
}
