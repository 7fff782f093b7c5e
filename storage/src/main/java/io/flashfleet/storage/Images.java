package io.flashfleet.storage;

import static java.nio.file.attribute.PosixFilePermission.OWNER_READ;
import static java.nio.file.attribute.PosixFilePermission.OWNER_WRITE;

import io.flashfleet.storage.ImageBackend.Access;
import io.flashfleet.storage.StorageException.Kind;
import io.flashfleet.storage.file.FileDevice;
import io.flashfleet.storage.file.RawImage;
import io.flashfleet.storage.file.RootCheck;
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
import java.util.ArrayList;
import java.util.EnumSet;
import java.util.List;
import java.util.Locale;
import java.util.OptionalLong;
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

  /** Stands between a layer's bytes and its format. Closing the result closes the container. */
  public interface ContainerFilter {
    ContainerFilter NONE = (container, _) -> container;

    /** Takes a container that is open and locked, and has yet to be read or written. */
    Image wrap(Image container, Fingerprint found) throws IOException;
  }

  /** One layer of a backing chain. */
  public record Layer(ImageBackend backend, ImageFormat format) {}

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

  /** Reaches images wherever they are, for tools that the operator names them to. */
  public static Images anywhere() {
    return new Images(List.of(Path.of("/")));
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

  /** Tries out each image root. */
  public List<RootCheck> checkRoots() {
    return roots.paths().stream().map(RootCheck::of).toList();
  }

  /** The counters of all the images opened here. */
  public TableStats tableStats() {
    return tableStats;
  }

  /** Returns the real path of a file or block device under the roots, or a canonical NBD URI. */
  public String resolve(String location) throws IOException {
    return ChainLink.top(roots, location, ImageFormat.RAW).location();
  }

  /** Finds an image under the roots. */
  public ImageBackend backend(String location) throws IOException {
    return ChainLink.top(roots, location, ImageFormat.RAW).backend();
  }

  /** Opens and locks an image and, for reading only, the layers below it. */
  public Image open(String location, ImageFormat format, boolean writable) throws IOException {
    return open(location, format, writable ? Access.WRITE : Access.READ, ContainerFilter.NONE);
  }

  /** Opens an image for writing even if it is locked, by a host that is known to be off. */
  public Image openFenced(String location, ImageFormat format) throws IOException {
    return open(location, format, Access.WRITE_FENCED, ContainerFilter.NONE);
  }

  /**
   * Opens an image and the layers below it, and passes each through a filter, the top one first.
   */
  public Image open(String location, ImageFormat format, Access access, ContainerFilter containers)
      throws IOException {
    return open(ChainLink.top(roots, location, format), access, containers);
  }

  /** Checks that an image could be opened for writing, while another host still writes it. */
  public void check(String location, ImageFormat format) throws IOException {
    Access access = Access.WRITE;
    for (Layer layer : chain(location, format)) {
      layer.backend().check(access);
      access = Access.READ;
    }
  }

  /** Finds the layers of an image from the top down, and takes no lock. */
  public List<Layer> chain(String location, ImageFormat format) throws IOException {
    ChainLink link = ChainLink.top(roots, location, format);
    List<Layer> layers = new ArrayList<>(List.of(new Layer(link.backend(), format)));
    for (BackingFile backing; (backing = backingFileOf(link)) != null; ) {
      link = link.follow(roots, backing);
      layers.add(new Layer(link.backend(), link.format()));
    }
    return layers;
  }

  /** The size that a guest would see, if it can be had while another host has the image open. */
  public OptionalLong peekSize(String location, ImageFormat format) throws IOException {
    ImageBackend backend = backend(location);
    if (format == ImageFormat.RAW) {
      return backend.peekSize();
    }
    try (BlockDevice container = backend.openUnlocked()) {
      return OptionalLong.of(Qcow2Image.sizeOf(container, backend.location()));
    }
  }

  /** Refuses an image that has one base by the name given, and another by its real path. */
  public void requireOneBase(String location, ImageFormat format) throws IOException {
    ChainLink link = ChainLink.top(roots, location, format);
    if (link.path() != null && backingFileOf(link) instanceof BackingFile backing) {
      link.requireOneMeaning(backing);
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

  private Image open(ChainLink link, Access access, ContainerFilter containers) throws IOException {
    Image container = openContainer(link, access, containers);
    if (link.format() == ImageFormat.RAW) {
      return container;
    }
    return Qcow2Image.open(
        container,
        new Qcow2Options(
            access != Access.READ, link.backend().growsOnWrite(), tableMemoryBytes, tableStats),
        backing -> openBacking(link.follow(roots, backing), containers));
  }

  private static Image openContainer(ChainLink link, Access access, ContainerFilter containers)
      throws IOException {
    ImageIdentity before = link.backend().examine().identity();
    Image container = link.backend().open(access, link.format() != ImageFormat.RAW);
    try {
      Fingerprint found = link.backend().examine();
      if (!found.identity().isSame(before)) {
        throw new StorageException(
            Kind.IN_USE, found.name() + " was replaced while it was being opened; try again");
      }
      return containers.wrap(container, found);
    } catch (IOException | RuntimeException e) {
      try (container) {
        throw e;
      }
    }
  }

  private Image openBacking(ChainLink link, ContainerFilter containers) throws IOException {
    Image layer = open(link, Access.READ, containers);
    try {
      return filter.wrap(layer);
    } catch (IOException | RuntimeException e) {
      try (layer) {
        throw e;
      }
    }
  }

  private static @Nullable BackingFile backingFileOf(ChainLink link) throws IOException {
    if (link.format() == ImageFormat.RAW) {
      return null;
    }
    try (BlockDevice container = link.backend().openUnlocked()) {
      return Qcow2Image.backingFileOf(container, link.location());
    }
  }

  /** Neighbours are named by a relative path, so that their directory can be moved. */
  private static String backingName(Path overlay, ChainLink base) {
    String lasting = base.backend().lastingName();
    String name = lasting.substring(lasting.lastIndexOf('/') + 1);
    boolean isNeighbour = lasting.equals(overlay.getParent() + "/" + name);
    return isNeighbour && !name.contains(":") ? name : lasting;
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
