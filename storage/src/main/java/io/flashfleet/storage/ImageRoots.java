package io.flashfleet.storage;

import io.flashfleet.storage.StorageException.Kind;
import io.flashfleet.storage.file.RemoteFiles;
import java.io.IOException;
import java.nio.file.AccessDeniedException;
import java.nio.file.FileSystemException;
import java.nio.file.Files;
import java.nio.file.InvalidPathException;
import java.nio.file.NoSuchFileException;
import java.nio.file.Path;
import java.util.List;

/** The directories that images may be in. Links are followed before a path is judged. */
final class ImageRoots {
  private static final int TYPE_MASK = 0170000;
  private static final int BLOCK_DEVICE = 0060000;

  private final List<Path> roots;

  ImageRoots(List<Path> roots) {
    this.roots = List.copyOf(roots);
  }

  List<Path> paths() {
    return roots;
  }

  static Path parse(String location) throws StorageException {
    try {
      return Path.of(location).toAbsolutePath();
    } catch (InvalidPathException e) {
      throw new StorageException(Kind.INVALID, printable(location) + " is not a valid path", e);
    }
  }

  /** Keeps a name that came from inside an image from steering the operator's terminal. */
  static String printable(Object name) {
    return name.toString().replaceAll("\\p{Cc}", "?");
  }

  /** Returns the real path of a file or block device under a root. */
  Path image(Path path) throws IOException {
    Path real = confine(path);
    if (!Files.isRegularFile(real)
        && ((int) Files.getAttribute(real, "unix:mode") & TYPE_MASK) != BLOCK_DEVICE) {
      throw new StorageException(
          Kind.INVALID, printable(path) + " is neither a file nor a block device");
    }
    return real;
  }

  /** Returns the real path that a new file would have, which must be under a root. */
  Path newFile(Path path) throws IOException {
    Path directory = path.getParent();
    if (directory == null) {
      throw new StorageException(Kind.INVALID, "/ is a directory; name a new file");
    }
    return requireInside(path, real(directory).resolve(path.getFileName()).normalize());
  }

  Path confine(Path path) throws IOException {
    return requireInside(path, real(path));
  }

  private Path requireInside(Path given, Path real) throws IOException {
    for (Path root : roots) {
      // Resolved at each use, since shared storage may be mounted after the agent starts.
      if (Files.exists(root) && real.startsWith(root.toRealPath())) {
        return real;
      }
    }
    String name = real.equals(given) ? given.toString() : given + " (really " + real + ")";
    throw new StorageException(
        Kind.NOT_PERMITTED,
        "%s is outside the image roots %s; move it, or add its directory with --image-root"
            .formatted(printable(name), roots));
  }

  private static Path real(Path path) throws IOException {
    try {
      RemoteFiles.refreshName(path);
      Path real = path.toRealPath();
      if (!real.equals(path)) {
        RemoteFiles.refreshName(real);
      }
      return real;
    } catch (NoSuchFileException e) {
      throw new StorageException(
          Kind.NOT_FOUND,
          printable(path) + " does not exist; check the path, and that its storage is mounted",
          e);
    } catch (AccessDeniedException e) {
      throw new StorageException(
          Kind.NOT_PERMITTED, printable(path) + " is closed to this user; grant access to it", e);
    } catch (FileSystemException e) {
      throw new StorageException(
          Kind.INVALID, "cannot resolve " + printable(path) + ": " + e.getReason(), e);
    }
  }
}
