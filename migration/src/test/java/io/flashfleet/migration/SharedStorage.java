package io.flashfleet.migration;

import io.flashfleet.migration.replica.Roster;
import io.flashfleet.migration.replica.Rosters;
import io.flashfleet.migration.state.DiskSpec;
import io.flashfleet.storage.Image;
import io.flashfleet.storage.ImageFormat;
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
import org.jspecify.annotations.Nullable;

/** The simulated disk's image: raw, or a qcow2 overlay on a raw base. It has an image lock. */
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
  private final SimulatedMedium top;
  private final SimulatedMedium base;

  /** The disk's roster, or null. */
  @Nullable Roster roster;

  private @Nullable Locked lock;
  private @Nullable SimulatedHost lastWriter;

  SharedStorage(ImageFormat format, long seed) {
    this.format = format;
    top = new SimulatedMedium(format == ImageFormat.RAW ? ORIGINAL : EmptyOverlay.BYTES, seed);
    base = format == ImageFormat.RAW ? top : new SimulatedMedium(ORIGINAL, seed);
  }

  ImageSource reachedBy(SimulatedHost host, Faults process, Runnable step) {
    return new ImageSource() {
      @Override
      public Image open(DiskSpec spec) throws IOException {
        if (process.isDead() || (lock != null && !lock.process.isDead())) {
          throw new StorageException(StorageException.Kind.IN_USE, "the image is locked");
        }
        lock = new Locked(host, process, top.open(process));
        return withFormat(lock, process, true);
      }

      @Override
      public Image openFenced(DiskSpec spec) throws IOException {
        lock = null;
        return open(spec);
      }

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

  /** A host's writes wait in its own memory until it flushes them. */
  void cutPowerOf(SimulatedHost host) {
    if (host == lastWriter) {
      top.cutPower();
    }
  }

  /** What is left of the disk with no cache, after a power cut. */
  MemorySegment durableContent() throws IOException {
    top.cutPower();
    MemorySegment content = MemorySegment.ofArray(new byte[BYTES]);
    try (Image image = withFormat(top.open(), new Faults(), false)) {
      image.read(0, content);
    }
    return content;
  }

  /** Holds the lock, and checks that whoever writes is the owner. */
  private final class Locked implements Image {
    private final SimulatedHost host;
    private final Faults process;
    private final Image device;

    Locked(SimulatedHost host, Faults process, Image device) {
      this.host = host;
      this.process = process;
      this.device = device;
    }

    @Override
    public void write(long offset, MemorySegment source) throws IOException {
      if (!process.isDead()) {
        if (!host.isRecordedOwner() && !host.isTakingOver) {
          throw new AssertionError(
              "two writers: " + host + " writes an image that it does not own");
        }
        lastWriter = host;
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
      if (lock == this) {
        lock = null;
      }
    }
  }
}
