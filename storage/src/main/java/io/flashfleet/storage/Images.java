package io.flashfleet.storage;

import static java.nio.file.attribute.PosixFilePermission.OWNER_READ;
import static java.nio.file.attribute.PosixFilePermission.OWNER_WRITE;

import io.flashfleet.storage.StorageException.Kind;
import io.flashfleet.storage.file.FileDevice;
import io.flashfleet.storage.file.RawImage;
import io.flashfleet.storage.nbd.NbdClient;
import io.flashfleet.storage.qcow2.BackingFile;
import io.flashfleet.storage.qcow2.Overlay;
import io.flashfleet.storage.qcow2.Qcow2Image;
import io.flashfleet.storage.qcow2.Qcow2Options;
import io.flashfleet.storage.qcow2.TableStats;
import java.io.IOException;
import java.nio.file.AccessDeniedException;
import java.nio.file.FileAlreadyExistsException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.attribute.PosixFilePermission;
import java.nio.file.attribute.PosixFilePermissions;
import java.util.EnumSet;
import java.util.List;
import java.util.Locale;
import java.util.Set;
import org.jspecify.annotations.Nullable;

/** Opens images and their backing chains, but only under the image roots and in stated formats. */
public final class Images {
  public static final long DEFAULT_TABLE_MEMORY_BYTES = 32L << 20;
  private static final long MIN_TABLE_MEMORY_BYTES = 64 << 10;

  /** Stands between a backing layer and whatever reads it. Closing the result closes the layer. */
  public interface BackingFilter {
    Image wrap(Image layer) throws IOException;
  }

  private final ImageRoots roots;
  private final long tableMemoryBytes;
  private final TableStats tableStats;
  private final BackingFilter filter;

  public Images(List<Path> roots) {
    this(new ImageRoots(roots), DEFAULT_TABLE_MEMORY_BYTES, new TableStats(), layer -> layer);
  }

  private Images(
      ImageRoots roots, long tableMemoryBytes, TableStats tableStats, BackingFilter filter) {
    this.roots = roots;
    this.tableMemoryBytes = tableMemoryBytes;
    this.tableStats = tableStats;
    this.filter = filter;
  }

  /** Limits the memory that each qcow2 layer spends on L2 entries. */
  public Images withTableMemory(long bytes) {
    if (bytes < MIN_TABLE_MEMORY_BYTES) {
      throw new IllegalArgumentException("--qcow2-table-memory must be at least 64K");
    }
    return new Images(roots, bytes, new TableStats(), filter);
  }

  /** Passes every backing layer through a filter. The counters stay shared with this object. */
  public Images withBackingFilter(BackingFilter backingFilter) {
    return new Images(roots, tableMemoryBytes, tableStats, backingFilter);
  }

  /** The counters of all the images opened here. */
  public TableStats tableStats() {
    return tableStats;
  }

  /** Returns the real path of a file or block device under the roots, or a canonical NBD URI. */
  public String resolve(String location) throws IOException {
    return ChainLink.top(roots, location, ImageFormat.RAW).location();
  }

  /** Opens and locks an image and, for reading only, the layers below it. */
  public Image open(String location, ImageFormat format, boolean writable) throws IOException {
    return open(ChainLink.top(roots, location, format), writable);
  }

  /** Opens an image for writing even if it is locked, by a host that is known to be off. */
  public Image openFenced(String location, ImageFormat format) throws IOException {
    ChainLink link = ChainLink.top(roots, location, format);
    return link.path() == null
        ? open(link, true)
        : withFormat(
            link, RawImage.openFenced(Path.of(link.location()), format != ImageFormat.RAW), true);
  }

  /** Checks that an image could be opened for writing, while another host still writes it. */
  public void check(String location, ImageFormat format) throws IOException {
    ChainLink link = ChainLink.top(roots, location, format);
    if (link.path() != null && !Files.isWritable(link.path())) {
      throw new StorageException(
          Kind.NOT_PERMITTED, link.location() + " is not writable here; check its mode and mount");
    }
    if (link.path() == null) {
      NbdClient.open(link.location(), true).close();
    }
    while (link.format() == ImageFormat.QCOW2) {
      BackingFile backing;
      try (BlockDevice container = openUnlocked(link)) {
        backing = Qcow2Image.backingFileOf(container, link.location());
      }
      if (backing == null) {
        return;
      }
      link = link.follow(roots, backing);
    }
  }

  /** Makes a new, empty qcow2 file over a base, durably, and returns its real path. */
  public String createOverlay(String location, String base, ImageFormat baseFormat, long sizeBytes)
      throws IOException {
    if (NbdClient.isUri(location)) {
      throw new StorageException(Kind.INVALID, "an overlay must be a new file, not " + location);
    }
    Path path = roots.newFile(ImageRoots.parse(location));
    ChainLink below = ChainLink.top(roots, base, baseFormat);
    BackingFile backing =
        new BackingFile(backingName(path, below), baseFormat.name().toLowerCase(Locale.ROOT));
    createEmpty(path, below.path());
    try {
      try (RawImage file = RawImage.openGrowing(path, true)) {
        Overlay.format(file, sizeBytes, backing);
      }
      check(path.toString(), ImageFormat.QCOW2);
      FileDevice.syncDirectoryOf(path);
      return path.toString();
    } catch (IOException e) {
      Files.deleteIfExists(path);
      throw e;
    }
  }

  /**
   * Durably makes a sparse raw file for the guest of {@code image}, unless there is one at that
   * location. Returns the size that it has.
   */
  public long createRawIfMissing(String location, long sizeBytes, String image) throws IOException {
    if (!NbdClient.isUri(location) && Files.notExists(ImageRoots.parse(location))) {
      Path path = roots.newFile(ImageRoots.parse(location));
      createEmpty(path, ChainLink.top(roots, image, ImageFormat.RAW).path());
      FileDevice.syncDirectoryOf(path);
    }
    try (Image raw = open(location, ImageFormat.RAW, true)) {
      if (raw.size() == 0) {
        raw.grow(sizeBytes);
      }
      return raw.size();
    }
  }

  private Image open(ChainLink link, boolean writable) throws IOException {
    Image container;
    if (link.path() == null) {
      container = NbdClient.open(link.location(), writable);
    } else if (link.format() == ImageFormat.RAW) {
      container = RawImage.open(Path.of(link.location()), writable);
    } else {
      container = RawImage.openGrowing(Path.of(link.location()), writable);
    }
    return withFormat(link, container, writable);
  }

  private Image withFormat(ChainLink link, Image container, boolean writable) throws IOException {
    if (link.format() == ImageFormat.RAW) {
      return container;
    }
    boolean grows = container instanceof RawImage file && !file.isBlockDevice();
    return Qcow2Image.open(
        container,
        new Qcow2Options(writable, grows, tableMemoryBytes, tableStats),
        backing -> openBacking(link.follow(roots, backing)));
  }

  private Image openBacking(ChainLink link) throws IOException {
    Image layer = open(link, false);
    try {
      return filter.wrap(layer);
    } catch (IOException | RuntimeException e) {
      try (layer) {
        throw e;
      }
    }
  }

  private static BlockDevice openUnlocked(ChainLink link) throws IOException {
    return link.path() == null
        ? NbdClient.open(link.location(), false)
        : FileDevice.open(Path.of(link.location()), false, false);
  }

  /** Neighbours are named by a relative path, so that their directory can be moved. */
  private static String backingName(Path overlay, ChainLink base) {
    Path path = base.path();
    if (path == null) {
      return base.location();
    }
    String name = String.valueOf(path.getFileName());
    boolean isNeighbour = path.equals(overlay.resolveSibling(name));
    return isNeighbour && !name.contains(":") ? name : base.location();
  }

  /** The new file will hold the same guest's data as its base, so it is no more widely readable. */
  private static void createEmpty(Path path, @Nullable Path base) throws IOException {
    Set<PosixFilePermission> permissions = EnumSet.of(OWNER_READ, OWNER_WRITE);
    if (base != null) {
      permissions.addAll(Files.getPosixFilePermissions(base));
    }
    try {
      Files.createFile(path, PosixFilePermissions.asFileAttribute(permissions));
    } catch (FileAlreadyExistsException e) {
      throw new StorageException(Kind.IN_USE, path + " exists already; choose a new name", e);
    } catch (AccessDeniedException e) {
      throw new StorageException(
          Kind.NOT_PERMITTED, "cannot create " + path + "; grant write access to its directory", e);
    }
  }
}
