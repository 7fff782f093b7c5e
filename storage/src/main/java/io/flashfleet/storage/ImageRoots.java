package io.flashfleet.storage;

import io.flashfleet.Internal;
import io.flashfleet.storage.StorageException.Kind;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.InvalidPathException;
import java.nio.file.Path;
import java.util.List;

/** The directories that images may be in. */
@Internal
public record ImageRoots(List<Path> paths) {
  static final ImageRoots ANYWHERE = new ImageRoots(List.of(Path.of("/")));

  /** Reads a name as an absolute path. */
  public static Path parse(String location) throws StorageException {
    try {
      return Path.of(location).toAbsolutePath();
    } catch (InvalidPathException e) {
      throw new StorageException(Kind.INVALID, printable(location) + " is not a valid path", e);
    }
  }

  /** Keeps a name that came from inside an image from steering the operator's terminal. */
  public static String printable(Object name) {
    return name.toString().replaceAll("\\p{Cc}", "?");
  }

  /** Returns {@code real}, which is {@code given} with its links followed, if a root holds it. */
  public Path requireInside(Path given, Path real) throws IOException {
    for (Path root : paths) {
      // Resolved at each use, since shared storage may be mounted after the agent starts.
      if (Files.exists(root) && real.startsWith(root.toRealPath())) {
        return real;
      }
    }
    String name = real.equals(given) ? given.toString() : given + " (really " + real + ")";
    throw new StorageException(
        Kind.NOT_PERMITTED,
        "%s is outside the image roots %s; move it, or add its directory with --image-root"
            .formatted(printable(name), paths));
  }
}
