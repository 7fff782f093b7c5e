package io.flashfleet.migration;

import io.flashfleet.migration.replica.Roster;
import io.flashfleet.migration.replica.Rosters;
import io.flashfleet.migration.serving.ImageStore;
import io.flashfleet.migration.state.DiskSpec;
import io.flashfleet.migration.transfer.Clock;
import io.flashfleet.storage.Fingerprint;
import io.flashfleet.storage.Image;
import io.flashfleet.storage.ImageBackend.Access;
import io.flashfleet.storage.ImageFormat;
import io.flashfleet.storage.ImageIdentity;
import io.flashfleet.storage.ImageVersion;
import io.flashfleet.storage.Images;
import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.Tools;
import io.flashfleet.storage.qcow2.Qcow2Image;
import io.flashfleet.storage.qcow2.Qcow2Options;
import io.flashfleet.storage.qcow2.TableStats;
import io.flashfleet.storage.sim.Faults;
import io.flashfleet.storage.sim.SimulatedMedium;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.lang.foreign.MemorySegment;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.List;
import java.util.Map;
import java.util.TreeMap;
import org.jspecify.annotations.Nullable;

/**
 * The simulated disk's image: raw, or a qcow2 overlay on a raw base. It has an image lock, an
 * identity and a version, and an operator may rename, replace or restore it.
 */
final class SharedStorage {
  static final int SECTORS = 96 * 8;
  static final int BYTES = SECTORS * 512;

  private static final byte[] ORIGINAL = Oracle.content(0, SECTORS, Oracle.ORIGINAL);

  private static final class EmptyOverlay {
    static final byte[] BYTES = create();

    private static byte[] create() {
      try {
        Path file = Files.createTempFile("overlay", ".qcow2");
        try {
          String options = "cluster_size=8192,backing_file=base,backing_fmt=raw";
          Tools.run("qemu-img", "create", "-uf", "qcow2", "-o", options, file, SharedStorage.BYTES);
          // Room for every cluster, and for those that crashes leak.
          return Arrays.copyOf(Files.readAllBytes(file), 3 * SharedStorage.BYTES);
        } finally {
          Files.delete(file);
        }
      } catch (IOException e) {
        throw new UncheckedIOException(e);
      }
    }
  }

  private final ImageFormat format;
  private final Clock clock;
  private final long seed;
  private final Map<String, File> aside = new TreeMap<>();
  private File top;

  /** What the image's own name leads to, if anything. */
  private @Nullable File named;

  private int files;
  private final SimulatedMedium base;

  /** The disk's roster, or null. */
  @Nullable Roster roster;

  private @Nullable SimulatedHost lastWriter;

  /** A top layer. */
  private final class File {
    final int inode = ++files;
    SimulatedMedium medium = original();
    long modifiedNs = 1;
    @Nullable Locked lock;

    void touch() {
      modifiedNs = Math.max(modifiedNs + 1, clock.nowNs());
    }

    Fingerprint fingerprint(String name) {
      ImageIdentity identity =
          new ImageIdentity("file", Map.of("inode", "" + inode), "file " + inode, false);
      return new Fingerprint(
          name, name, identity, ImageVersion.of(medium.size(), modifiedNs, modifiedNs), false);
    }
  }

  SharedStorage(ImageFormat format, long seed, Clock clock) {
    this.format = format;
    this.seed = seed;
    this.clock = clock;
    top = new File();
    named = top;
    base = new SimulatedMedium(ORIGINAL, seed);
  }

  private SimulatedMedium original() {
    return new SimulatedMedium(format == ImageFormat.RAW ? ORIGINAL : EmptyOverlay.BYTES, seed);
  }

  /** Gives the image another name, and leaves nothing at its own. */
  void rename(String name) {
    aside.put(name, top);
    named = null;
  }

  /** Gives the image another name, and puts a file that no disk may touch at its own. */
  void displace(String name) {
    rename(name);
    named = new File();
  }

  boolean hasBeenAway() {
    return !aside.isEmpty();
  }

  /** Undoes {@link #rename} or {@link #displace}. */
  void putBack() {
    named = top;
  }

  /** Copies a backup of the original content over the image, or else moves one into its place. */
  void restore(boolean isInPlace) {
    if (isInPlace) {
      top.medium = original();
    } else {
      top = new File();
    }
    top.touch();
    named = top;
  }

  private File find(String name) throws StorageException {
    File file = aside.getOrDefault(name, named);
    if (file == null) {
      throw new StorageException(StorageException.Kind.NOT_FOUND, name + " does not exist");
    }
    return file;
  }

  ImageStore reachedBy(SimulatedHost host, Faults process, Runnable step) {
    return new ImageStore() {
      @Override
      public Image open(DiskSpec spec, Access access, Images.ContainerFilter filter)
          throws IOException {
        File file = find(spec.image());
        if (process.isDead()
            || (access == Access.WRITE && file.lock != null && !file.lock.process.isDead())) {
          throw new StorageException(StorageException.Kind.IN_USE, "the image is locked");
        }
        Locked locked = new Locked(host, process, file);
        file.lock = locked;
        try {
          return withFormat(filter.wrap(locked, file.fingerprint(spec.image())), process, true);
        } catch (IOException e) {
          try (locked) {
            throw e;
          }
        }
      }

      @Override
      public Fingerprint examine(String name) throws IOException {
        return find(name).fingerprint(name);
      }

      @Override
      public List<Fingerprint> examineChain(DiskSpec spec) throws IOException {
        return List.of(examine(spec.image()));
      }

      @Override
      public void syncVersion(String name) {}

      @Override
      public void check(DiskSpec spec) {}

      @Override
      public Rosters rosters() {
        return new MemoryRosters(process, step);
      }
    };
  }

  private final class MemoryRosters implements Rosters {
    private final Faults process;
    private final Runnable step;

    MemoryRosters(Faults process, Runnable step) {
      this.process = process;
      this.step = step;
    }

    @Override
    public @Nullable Roster read(String image) throws IOException {
      call();
      return roster;
    }

    @Override
    public void write(Roster next) throws IOException {
      set(next);
    }

    @Override
    public void delete(String image) throws IOException {
      set(null);
    }

    private void set(@Nullable Roster next) throws IOException {
      call();
      roster = next;
      step.run();
      call();
    }

    private void call() throws IOException {
      if (process.interrupts()) {
        throw new IOException("simulated failure of shared storage");
      }
    }
  }

  private Image withFormat(Image file, Faults process, boolean writable) throws IOException {
    Qcow2Options options = new Qcow2Options(writable, false, 1 << 20, new TableStats());
    return format == ImageFormat.RAW
        ? file
        : Qcow2Image.open(file, options, _ -> base.open(process));
  }

  void addTo(RunDigest digest) {
    digest.add("image", top.medium.content(), top.inode, top.modifiedNs, roster);
  }

  /** A host's writes wait in its own memory until it flushes them. */
  void cutPowerOf(SimulatedHost host) {
    if (host == lastWriter) {
      top.medium.cutPower();
    }
  }

  /** What is left of the disk with no cache, after a power cut. */
  MemorySegment durableContent() throws IOException {
    top.medium.cutPower();
    MemorySegment content = MemorySegment.ofArray(new byte[BYTES]);
    try (Image image = withFormat(top.medium.open(), new Faults(), false)) {
      image.read(0, content);
    }
    return content;
  }

  /** Holds the lock, and checks that whoever writes is the owner. */
  private final class Locked implements Image {
    private final SimulatedHost host;
    private final Faults process;
    private final Image device;

    private final File file;

    Locked(SimulatedHost host, Faults process, File file) {
      this.host = host;
      this.process = process;
      this.file = file;
      device = file.medium.open(process);
    }

    @Override
    public void write(long offset, MemorySegment source) throws IOException {
      if (!process.isDead()) {
        if (!host.isRecordedOwner() && !host.isTakingOver) {
          throw new AssertionError(
              "two writers: " + host + " writes an image that it does not own");
        }
        if (file != top) {
          throw new AssertionError("wrong image: " + host + " writes one that is not its disk's");
        }
        lastWriter = host;
        file.touch();
      }
      device.write(offset, source);
    }

    /** Every other trim is ignored, as real storage may. */
    @Override
    public void trim(long offset, long length) throws IOException {
      if (offset / 4096 % 2 == 0) {
        writeZeroes(offset, length, true);
      }
    }

    @Override
    public void read(long offset, MemorySegment target) throws IOException {
      if (file != top) {
        throw new AssertionError("wrong image: " + host + " reads one that is not its disk's");
      }
      device.read(offset, target);
    }

    @Override
    public void flush() throws IOException {
      device.flush();
    }

    @Override
    public String location() {
      return device.location();
    }

    @Override
    public long stamp() throws IOException {
      return device.stamp();
    }

    @Override
    public long size() {
      return device.size();
    }

    @Override
    public void close() throws IOException {
      device.close();
      if (file.lock == this) {
        file.lock = null;
      }
    }
  }
}
