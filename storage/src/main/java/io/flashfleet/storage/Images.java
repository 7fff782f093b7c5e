package io.flashfleet.storage;

import io.flashfleet.Internal;
import io.flashfleet.storage.FormatDriver.Backing;
import io.flashfleet.storage.FormatDriver.TableSettings;
import io.flashfleet.storage.ImageBackend.Access;
import io.flashfleet.storage.StorageException.Kind;
import io.flashfleet.storage.qcow2.TableStats;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.OptionalLong;
import org.jspecify.annotations.Nullable;

/** Opens images and their backing chains, but only under the image roots and in stated formats. */
public final class Images {
  public static final long DEFAULT_TABLE_MEMORY_BYTES = 32L << 20;
  private static final long MIN_TABLE_MEMORY_BYTES = 64 << 10;

  /** Wraps each backing layer, as boot caches do. Closing the result must close the layer. */
  public interface BackingFilter {
    Image wrap(Image layer) throws IOException;
  }

  /** Wraps the file or device beneath each layer's format. Closing the result must close it. */
  @Internal
  public interface ContainerFilter {
    ContainerFilter NONE = (container, _) -> container;

    /** Takes a container that is open and locked, and has yet to be read or written. */
    Image wrap(Image container, Fingerprint found) throws IOException;
  }

  /** One layer of a backing chain. */
  @Internal
  public record Layer(ImageBackend backend, ImageFormat format) {}

  private final ImageRoots roots;
  private final TableSettings tables;
  private final BackingFilter filter;

  public Images(List<Path> roots) {
    this(
        new ImageRoots(List.copyOf(roots)),
        new TableSettings(DEFAULT_TABLE_MEMORY_BYTES, new TableCounters()),
        layer -> layer);
  }

  private Images(ImageRoots roots, TableSettings tables, BackingFilter filter) {
    this.roots = roots;
    this.tables = tables;
    this.filter = filter;
  }

  /** Allows any path, for tools that open only the images that the operator names. */
  @Internal
  public static Images anywhere() {
    return new Images(ImageRoots.ANYWHERE.paths());
  }

  /** Limits the memory that each qcow2 layer spends on L2 entries. */
  public Images withTableMemory(long bytes) {
    if (bytes < MIN_TABLE_MEMORY_BYTES) {
      throw new IllegalArgumentException("--qcow2-table-memory must be at least 64K");
    }
    return new Images(roots, new TableSettings(bytes, new TableCounters()), filter);
  }

  /** Passes every backing layer through a filter. The counters stay shared with this object. */
  public Images withBackingFilter(BackingFilter backingFilter) {
    return new Images(roots, tables, backingFilter);
  }

  @Internal
  public List<Path> roots() {
    return roots.paths();
  }

  /** The counters of all the images opened here. */
  @Internal
  public TableCounters tableCounters() {
    return tables.counters();
  }

  /**
   * @deprecated It makes this package depend on one image format.
   */
  @Deprecated
  public TableStats tableStats() {
    return new TableStats(tables.counters());
  }

  /** Returns the real path of a file or block device under the roots, or a canonical NBD URI. */
  public String resolve(String location) throws IOException {
    return backend(location).location();
  }

  /** Finds an image under the roots. */
  @Internal
  public ImageBackend backend(String location) throws IOException {
    return Providers.kindOf(location).find(location, roots);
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
  @Internal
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
  @Internal
  public List<Layer> chain(String location, ImageFormat format) throws IOException {
    ChainLink link = ChainLink.top(roots, location, format);
    List<Layer> layers = new ArrayList<>(List.of(new Layer(link.backend(), format)));
    for (Backing backing; (backing = backingFileOf(link)) != null; ) {
      link = link.follow(roots, backing);
      layers.add(new Layer(link.backend(), link.format()));
    }
    return layers;
  }

  /** The size that a guest would see, if it can be had while another host has the image open. */
  @Internal
  public OptionalLong peekSize(String location, ImageFormat format) throws IOException {
    ChainLink link = ChainLink.top(roots, location, format);
    return format == ImageFormat.RAW
        ? link.backend().peekSize()
        : OptionalLong.of(peek(link).sizeBytes());
  }

  /** Refuses an overlay whose relative backing name means two files, as it is named by a link. */
  @Internal
  public void requireOneBase(String location, ImageFormat format) throws IOException {
    ChainLink link = ChainLink.top(roots, location, format);
    if (link.backend().givenPath() != null && backingFileOf(link) instanceof Backing backing) {
      link.requireOneMeaning(backing);
    }
  }

  /** Makes a new, empty qcow2 file over a base, durably, and returns its real path. */
  public String createOverlay(String location, String base, ImageFormat baseFormat, long sizeBytes)
      throws IOException {
    ImageBackend below = backend(base);
    Path path = Providers.kindOf(location).create(location, below, roots);
    try {
      try (Image file = backend(path.toString()).open(Access.WRITE, true)) {
        Providers.driverOf(ImageFormat.QCOW2)
            .writeOverlay(file, sizeBytes, backingName(path, below), baseFormat);
      }
      check(path.toString(), ImageFormat.QCOW2);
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
    StorageKind kind = Providers.kindOf(location);
    if (kind.isMissing(location)) {
      kind.create(location, backend(image), roots);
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
    return Providers.driverOf(link.format())
        .open(
            container,
            access != Access.READ,
            link.backend().growsOnWrite(),
            tables,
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

  private static @Nullable Backing backingFileOf(ChainLink link) throws IOException {
    return link.format() == ImageFormat.RAW ? null : peek(link).backing();
  }

  private static FormatDriver.Summary peek(ChainLink link) throws IOException {
    try (BlockDevice container = link.backend().openUnlocked()) {
      return Providers.driverOf(link.format()).peek(container, link.location());
    }
  }

  /** A base in the overlay's directory gets a relative name, so that the directory can be moved. */
  private static String backingName(Path overlay, ImageBackend base) {
    String lasting = base.lastingName();
    String name = lasting.substring(lasting.lastIndexOf('/') + 1);
    boolean isNeighbour = lasting.equals(overlay.getParent() + "/" + name);
    return isNeighbour && !name.contains(":") ? name : lasting;
  }
}
