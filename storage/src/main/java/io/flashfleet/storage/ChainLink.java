package io.flashfleet.storage;

import static io.flashfleet.storage.ImageRoots.printable;

import io.flashfleet.storage.StorageException.Kind;
import io.flashfleet.storage.file.PathBackend;
import io.flashfleet.storage.nbd.NbdBackend;
import io.flashfleet.storage.nbd.NbdClient;
import io.flashfleet.storage.nbd.NbdUri;
import io.flashfleet.storage.qcow2.BackingFile;
import java.io.IOException;
import java.net.UnixDomainSocketAddress;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import org.jspecify.annotations.Nullable;

/**
 * A layer that has been found and may be opened. The names inside an image are untrusted, so every
 * step down a backing chain goes through {@link #follow}.
 *
 * @param path as it was named, since QEMU finds a relative backing file beside that; null for NBD
 */
record ChainLink(
    ImageBackend backend, @Nullable Path path, ImageFormat format, @Nullable ChainLink above) {
  static final int MAX_LAYERS = 64;

  static ChainLink top(ImageRoots roots, String location, ImageFormat format) throws IOException {
    if (NbdClient.isUri(location)) {
      return new ChainLink(new NbdBackend(NbdUri.parse(location)), null, format, null);
    }
    Path given = ImageRoots.parse(location);
    return new ChainLink(PathBackend.of(given, roots.image(given)), given, format, null);
  }

  /** A real path or an NBD URI. */
  String location() {
    return backend.location();
  }

  ChainLink follow(ImageRoots roots, BackingFile backing) throws IOException {
    ChainLink next;
    try {
      next = find(roots, backing);
    } catch (StorageException e) {
      throw new StorageException(
          e.kind(), "the backing file of " + location() + ": " + e.getMessage(), e);
    }
    int layers = 1;
    for (ChainLink link = this; link != null; link = link.above) {
      if (link.isSameImage(next)) {
        throw new StorageException(
            Kind.INVALID,
            "the backing chain loops from %s back to %s; correct it with `qemu-img rebase -u`"
                .formatted(location(), link.location()));
      }
      layers++;
    }
    if (layers > MAX_LAYERS) {
      throw new StorageException(
          Kind.UNSUPPORTED,
          "the backing chain passes %d layers at %s; shorten it with `qemu-img rebase`"
              .formatted(MAX_LAYERS, location()));
    }
    return next;
  }

  private ChainLink find(ImageRoots roots, BackingFile backing) throws IOException {
    String name = backing.name();
    if (NbdClient.isUri(name)) {
      NbdUri uri = NbdUri.parse(printable(name));
      requireAllowed(roots, uri);
      return new ChainLink(new NbdBackend(uri), null, formatOf(backing), this);
    }
    if (name.matches("(?s)[^/]*:.*")) {
      throw new StorageException(
          Kind.UNSUPPORTED,
          printable(name)
              + " is neither a path nor an NBD URI; rename it with `qemu-img rebase -u`");
    }
    if (!name.startsWith("/") && path == null) {
      throw new StorageException(
          Kind.INVALID,
          printable(name) + " is relative to an NBD export; rename it with `qemu-img rebase -u`");
    }
    Path named = candidates(name).getFirst();
    return new ChainLink(PathBackend.of(named, roots.image(named)), named, formatOf(backing), this);
  }

  /**
   * The files that a backing name may mean; there is at least one. A top layer that is named
   * through a link has two directories. QEMU looks in that of the link, and the disks that have
   * been attached here with the other, so that one comes first.
   */
  private List<Path> candidates(String name) throws IOException {
    if (name.startsWith("/") || path == null) {
      return List.of(ImageRoots.parse(name));
    }
    Path besideName = ImageRoots.parse(path.getParent() + "/" + name);
    Path besideFile = ImageRoots.parse(Path.of(location()).getParent() + "/" + name);
    if (above != null || !Files.exists(besideFile)) {
      return List.of(besideName);
    }
    boolean isOther = Files.exists(besideName) && !Files.isSameFile(besideName, besideFile);
    return isOther ? List.of(besideFile, besideName) : List.of(besideFile);
  }

  void requireOneMeaning(BackingFile backing) throws IOException {
    List<Path> files = candidates(backing.name());
    if (files.size() > 1) {
      throw new StorageException(
          Kind.INVALID,
          "the backing file of %s is %s by that name, and %s by its real path; say which with `qemu-img rebase -u -b BASE -F %s %s`, where BASE is an absolute path"
              .formatted(
                  path,
                  printable(files.getLast()),
                  printable(files.getFirst()),
                  printable(String.valueOf(backing.format())),
                  location()));
    }
  }

  /** An image must not be able to send the agent to a server of its own choosing. */
  private static void requireAllowed(ImageRoots roots, NbdUri uri) throws IOException {
    if (!(uri.address() instanceof UnixDomainSocketAddress socket)) {
      throw new StorageException(
          Kind.NOT_PERMITTED,
          uri + " is outside the image roots; serve it on a unix socket under an --image-root");
    }
    roots.confine(socket.getPath());
  }

  private ImageFormat formatOf(BackingFile backing) throws StorageException {
    return switch (backing.format()) {
      case "raw" -> ImageFormat.RAW;
      case "qcow2" -> ImageFormat.QCOW2;
      case null ->
          throw new StorageException(
              Kind.INVALID,
              ("its format is not recorded, and is never guessed; record it with"
                      + " `qemu-img rebase -u -b %s -F raw|qcow2 %s`")
                  .formatted(printable(backing.name()), location()));
      default ->
          throw new StorageException(
              Kind.UNSUPPORTED,
              "its format is %s; convert it to raw or qcow2 with `qemu-img convert`"
                  .formatted(printable(backing.format())));
    };
  }

  private boolean isSameImage(ChainLink other) throws IOException {
    return path != null && other.path != null
        ? Files.isSameFile(path, other.path)
        : location().equals(other.location());
  }
}
