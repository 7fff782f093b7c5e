package io.flashfleet.storage.file;

import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.StorageException.Kind;

/** Linux error numbers, and what they mean to an operator. */
final class Errno {
  static final int EPERM = 1;
  static final int ENOENT = 2;
  static final int EINTR = 4;
  static final int ENXIO = 6;
  static final int EAGAIN = 11;
  static final int EACCES = 13;
  static final int EBUSY = 16;
  static final int EEXIST = 17;
  static final int ENOTDIR = 20;
  static final int EINVAL = 22;
  static final int EFBIG = 27;
  static final int ENOSPC = 28;
  static final int EROFS = 30;
  static final int ENOSYS = 38;
  static final int EOPNOTSUPP = 95;
  static final int EDQUOT = 122;

  private Errno() {}

  /** Describes a failed call from its negative result. The action names the file. */
  static StorageException failure(String action, long result) {
    int errno = (int) -result;
    Kind kind = kind(errno);
    String cause = "cannot " + action + ": " + Libc.strerror(errno) + " (errno " + errno + ")";
    return new StorageException(kind, cause + remedy(kind));
  }

  private static Kind kind(int errno) {
    return switch (errno) {
      case ENOSPC, EDQUOT, EFBIG -> Kind.NO_SPACE;
      case EPERM, EACCES, EROFS -> Kind.NOT_PERMITTED;
      case ENOENT, ENOTDIR -> Kind.NOT_FOUND;
      case EBUSY, EEXIST -> Kind.IN_USE;
      case EOPNOTSUPP -> Kind.UNSUPPORTED;
      default -> Kind.IO;
    };
  }

  private static String remedy(Kind kind) {
    return switch (kind) {
      case NO_SPACE -> "; free some space there, or raise the quota";
      case NOT_PERMITTED -> "; check its permissions and how it is mounted";
      case NOT_FOUND -> "; check the path, and that its file system is mounted";
      default -> "";
    };
  }
}
