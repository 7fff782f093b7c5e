package io.flashfleet.storage.file;

import static java.lang.foreign.ValueLayout.JAVA_INT;
import static java.lang.foreign.ValueLayout.JAVA_LONG;
import static java.lang.foreign.ValueLayout.JAVA_SHORT;

import io.flashfleet.storage.ImageVersion;
import java.io.IOException;
import java.lang.foreign.Arena;
import java.lang.foreign.MemorySegment;
import java.nio.file.Path;

/**
 * What statx says of a file, fresh from the server if the file system is a remote one.
 *
 * @param bornNs when the file was made, or 0 if the file system does not say
 * @param changedNs the status change time, which unlike the modification time nobody can set back
 * @param deviceNumber a block device's own, as MAJOR:MINOR
 * @param directAlignment what direct I/O must be aligned to: 0 if the file has no direct I/O, and
 *     {@link #UNKNOWN} if the kernel does not say
 */
record FileStatus(
    int type,
    int links,
    long inode,
    long length,
    long bornNs,
    long modifiedNs,
    long changedNs,
    String deviceNumber,
    int directAlignment) {
  static final int UNKNOWN = -1;

  private static final int AT_FDCWD = -100;
  private static final int AT_EMPTY_PATH = 0x1000;
  private static final int AT_STATX_FORCE_SYNC = 0x2000;
  private static final int STATX_BASIC_STATS = 0x7ff;
  private static final int STATX_BTIME = 0x800;
  private static final int STATX_DIOALIGN = 0x2000;
  static final int S_IFMT = 0xf000;
  private static final int S_IFREG = 0x8000;
  static final int S_IFBLK = 0x6000;

  // Offsets in struct statx, which is the same on every architecture.
  private static final int MASK = 0;
  private static final int LINKS = 16;
  private static final int MODE = 28;
  private static final int INODE = 32;
  private static final int SIZE = 40;
  private static final int BTIME = 80;
  private static final int CTIME = 96;
  private static final int MTIME = 112;
  private static final int RDEV_MAJOR = 128;
  private static final int RDEV_MINOR = 132;
  private static final int DIO_MEMORY_ALIGN = 152;
  private static final int DIO_OFFSET_ALIGN = 156;
  private static final int STRUCT_BYTES = 256;

  static FileStatus of(Path path) throws IOException {
    return query(AT_FDCWD, path.toString(), 0, "open " + path);
  }

  static FileStatus of(int fd, Path path) throws IOException {
    return query(fd, "", AT_EMPTY_PATH, "examine " + path);
  }

  ImageVersion version() {
    return ImageVersion.of(length, modifiedNs, changedNs);
  }

  boolean isRegular() {
    return type == S_IFREG;
  }

  boolean isBlockDevice() {
    return type == S_IFBLK;
  }

  private static FileStatus query(int fd, String name, int flags, String action)
      throws IOException {
    try (Arena arena = Arena.ofConfined()) {
      MemorySegment s = arena.allocate(STRUCT_BYTES, Long.BYTES);
      int wanted = STATX_BASIC_STATS | STATX_BTIME | STATX_DIOALIGN;
      int result = Libc.statx(fd, arena.allocateFrom(name), flags | AT_STATX_FORCE_SYNC, wanted, s);
      if (result < 0) {
        throw Errno.failure(action, result);
      }
      int alignment =
          Math.max(s.get(JAVA_INT, DIO_MEMORY_ALIGN), s.get(JAVA_INT, DIO_OFFSET_ALIGN));
      return new FileStatus(
          s.get(JAVA_SHORT, MODE) & S_IFMT,
          s.get(JAVA_INT, LINKS),
          s.get(JAVA_LONG, INODE),
          s.get(JAVA_LONG, SIZE),
          (s.get(JAVA_INT, MASK) & STATX_BTIME) == 0 ? 0 : timeNs(s, BTIME),
          timeNs(s, MTIME),
          timeNs(s, CTIME),
          s.get(JAVA_INT, RDEV_MAJOR) + ":" + s.get(JAVA_INT, RDEV_MINOR),
          (s.get(JAVA_INT, MASK) & STATX_DIOALIGN) == 0 ? UNKNOWN : alignment);
    }
  }

  private static long timeNs(MemorySegment statx, int offset) {
    return statx.get(JAVA_LONG, offset) * 1_000_000_000 + statx.get(JAVA_INT, offset + Long.BYTES);
  }
}
