package io.flashfleet.storage;

import static io.flashfleet.storage.ImageRoots.printable;

import io.flashfleet.storage.FormatDriver.Backing;
import io.flashfleet.storage.StorageException.Kind;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import org.jspecify.annotations.Nullable;

/**
 * A layer that has been found and may be opened. The names inside an image are untrusted, so every
 * step down a backing chain goes through {@link #follow}.
 */
record ChainLink(ImageBackend backend, ImageFormat format, @Nullable ChainLink above) {
  static final int MAX_LAYERS = 64;

  static ChainLink top(ImageRoots roots, String location, ImageFormat format) throws IOException {
    return new ChainLink(Providers.kindOf(location).find(location, roots), format, null);
  }

  /** A real path or an NBD URI. */
  String location() {
    return backend.location();
  }

  ChainLink follow(ImageRoots roots, Backing backing) throws IOException {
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

  private ChainLink find(ImageRoots roots, Backing backing) throws IOException {
    String name = backing.name();
    // As in QEMU, a colon before any slash marks a protocol. Any other name is a path.
    if (!name.startsWith("/") && !name.matches("(?s)[^/]*:.*")) {
      if (backend.givenPath() == null) {
        throw new StorageException(
            Kind.INVALID,
            printable(name) + " is relative to an NBD export; rename it with `qemu-img rebase -u`");
      }
      name = candidates(name).getFirst().toString();
    }
    return new ChainLink(Providers.kindOf(name).findBacking(name, roots), formatOf(backing), this);
  }

  /**
   * The files that a backing name may mean. If the top layer is named through a symbolic link, a
   * relative name may be beside the link, where QEMU looks, or beside the real file, where released
   * agents look. The latter comes first, so that attached disks keep their base.
   */
  private List<Path> candidates(String name) throws IOException {
    Path path = backend.givenPath();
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

  void requireOneMeaning(Backing backing) throws IOException {
    List<Path> files = candidates(backing.name());
    if (files.size() > 1) {
      throw new StorageException(
          Kind.INVALID,
          "the backing file of %s is %s by that name, and %s by its real path; say which with `qemu-img rebase -u -b BASE -F %s %s`, where BASE is an absolute path"
              .formatted(
                  backend.givenPath(),
                  printable(files.getLast()),
                  printable(files.getFirst()),
                  printable(String.valueOf(backing.format())),
                  location()));
    }
  }

  private ImageFormat formatOf(Backing backing) throws StorageException {
    String word = backing.format();
    if (word == null) {
      throw new StorageException(
          Kind.INVALID,
          "its format is not recorded, and is never guessed; record it with `qemu-img rebase -u -b %s -F raw|qcow2 %s`"
              .formatted(printable(backing.name()), location()));
    }
    return ImageFormat.named(word)
        .orElseThrow(
            () ->
                new StorageException(
                    Kind.UNSUPPORTED,
                    "its format is %s; convert it to raw or qcow2 with `qemu-img convert`"
                        .formatted(printable(word))));
  }

  private boolean isSameImage(ChainLink other) throws IOException {
    return backend.givenPath() instanceof Path mine
            && other.backend.givenPath() instanceof Path theirs
        ? Files.isSameFile(mine, theirs)
        : location().equals(other.location());
  }
}
