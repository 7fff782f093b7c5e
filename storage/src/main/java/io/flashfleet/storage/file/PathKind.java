package io.flashfleet.storage.file;

import static io.flashfleet.storage.ImageRoots.printable;
import static java.nio.file.attribute.PosixFilePermission.OWNER_READ;
import static java.nio.file.attribute.PosixFilePermission.OWNER_WRITE;

import io.flashfleet.Internal;
import io.flashfleet.storage.ImageBackend;
import io.flashfleet.storage.ImageRoots;
import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.StorageException.Kind;
import io.flashfleet.storage.StorageKind;
import java.io.IOException;
import java.nio.file.AccessDeniedException;
import java.nio.file.FileAlreadyExistsException;
import java.nio.file.FileSystemException;
import java.nio.file.Files;
import java.nio.file.NoSuchFileException;
import java.nio.file.Path;
import java.nio.file.attribute.PosixFilePermission;
import java.nio.file.attribute.PosixFilePermissions;
import java.util.EnumSet;
import java.util.Set;

/** Images that are named by a path: regular files and block devices. */
@Internal
public final class PathKind implements StorageKind {
  @Override
  public boolean recognises(String name) {
    return true;
  }

  @Override
  public ImageBackend find(String name, ImageRoots roots) throws IOException {
    Path given = ImageRoots.parse(name);
    Path real = confine(given, roots);
    if (Files.isRegularFile(real)) {
      return new FileBackend(given, real);
    }
    if (((int) Files.getAttribute(real, "unix:mode") & FileStatus.S_IFMT) != FileStatus.S_IFBLK) {
      throw new StorageException(
          Kind.INVALID, printable(given) + " is neither a file nor a block device");
    }
    return new DeviceBackend(given, real);
  }

  /** Relative paths arrive resolved, so any other name has a protocol that no kind recognises. */
  @Override
  public ImageBackend findBacking(String name, ImageRoots roots) throws IOException {
    if (!name.startsWith("/")) {
      throw new StorageException(
          Kind.UNSUPPORTED,
          printable(name)
              + " is neither a path nor an NBD URI; rename it with `qemu-img rebase -u`");
    }
    return find(name, roots);
  }

  @Override
  public boolean isMissing(String name) throws IOException {
    return Files.notExists(ImageRoots.parse(name));
  }

  /** The file will hold the same guest's data as {@code like}, so it is no more widely readable. */
  @Override
  public Path create(String name, ImageBackend like, ImageRoots roots) throws IOException {
    Path given = ImageRoots.parse(name);
    Path directory = given.getParent();
    if (directory == null) {
      throw new StorageException(Kind.INVALID, "/ is a directory; name a new file");
    }
    Path path =
        roots.requireInside(given, real(directory).resolve(given.getFileName()).normalize());
    Set<PosixFilePermission> permissions = EnumSet.of(OWNER_READ, OWNER_WRITE);
    if (like.givenPath() instanceof Path model) {
      permissions.addAll(Files.getPosixFilePermissions(model));
    }
    try {
      Files.createFile(path, PosixFilePermissions.asFileAttribute(permissions));
    } catch (FileAlreadyExistsException e) {
      throw new StorageException(Kind.IN_USE, path + " exists already; choose a new name", e);
    } catch (AccessDeniedException e) {
      throw new StorageException(
          Kind.NOT_PERMITTED, "cannot create " + path + "; grant write access to its directory", e);
    }
    try {
      FileDevice.syncDirectoryOf(path);
      return path;
    } catch (IOException e) {
      Files.deleteIfExists(path);
      throw e;
    }
  }

  /** Follows the links in a path, and returns the real one if that lies under an image root. */
  public static Path confine(Path path, ImageRoots roots) throws IOException {
    return roots.requireInside(path, real(path));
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
