package io.flashfleet.migration;

import static io.flashfleet.migration.RealHost.STAYS_DIRTY;
import static io.flashfleet.migration.RealHost.filled;
import static org.assertj.core.api.Assertions.assertThat;

import io.flashfleet.cache.FlashCache;
import io.flashfleet.cache.JournalMode;
import io.flashfleet.cache.WriteMode;
import io.flashfleet.migration.host.AgentDisks;
import io.flashfleet.migration.registry.MemoryRegistry;
import io.flashfleet.migration.replica.Rosters;
import io.flashfleet.migration.serving.ImageStore;
import io.flashfleet.migration.serving.RealImages;
import io.flashfleet.migration.state.DiskSpec;
import io.flashfleet.migration.transfer.Clock;
import io.flashfleet.storage.BlockDevice;
import io.flashfleet.storage.Fingerprint;
import io.flashfleet.storage.Image;
import io.flashfleet.storage.ImageBackend.Access;
import io.flashfleet.storage.ImageFormat;
import io.flashfleet.storage.Images;
import io.flashfleet.storage.StorageException.Kind;
import io.flashfleet.storage.qcow2.QemuImg;
import io.flashfleet.storage.sim.Faults;
import io.flashfleet.storage.sim.SimulatedMedium;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.lang.reflect.InvocationHandler;
import java.lang.reflect.InvocationTargetException;
import java.lang.reflect.Proxy;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.HashSet;
import java.util.List;
import java.util.Random;
import java.util.Set;
import java.util.UUID;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** Snapshots and resizing: beside moves, and with a fault at every step. */
class ReshapingTest extends RealHosts {
  private static final byte[] DATA = filled(64 << 10, 7);

  @Test
  void aDiskThatHasArrivedIsReshapedThoughItsFormerOwnerIsOff() throws IOException {
    a.attach(DISK, image, STAYS_DIRTY);
    a.write(DISK, 0, DATA);
    b.start();
    a.host.move(DISK, "b", new MoveOptions(Strategy.ON_DEMAND, null));
    assertRefused(Kind.IN_USE, "arriving", () -> b.host.resize(DISK, 2 * IMAGE_BYTES));
    a.close();
    // With nothing left on loan, all that remains is to tell the former owner so.
    b.host.setOptions(DISK, now -> now.withMode(WriteMode.WRITE_THROUGH));
    b.write(DISK, 0, filled(DATA.length, 8));

    Path overlay = directory.resolve("overlay.qcow2");
    b.host.snapshot(DISK, overlay.toString(), _ -> {});
    b.host.resize(DISK, 2 * IMAGE_BYTES);
    b.write(DISK, IMAGE_BYTES, DATA);
    b.close();
    b.start();
    a.start();
    eventually().until(() -> a.host.list().isEmpty());
    b.host.detach(DISK, false, _ -> {});
    QemuImg.io(overlay, "read -P 8 0 64k", "read -P 7 8M 64k");
  }

  @Test
  void aWarmUpFromAHostThatIsOffCanBeGivenUpToReshapeTheDisk() throws IOException {
    a.attach(DISK, image, STAYS_DIRTY.withMode(WriteMode.WRITE_THROUGH));
    a.write(DISK, 0, filled(IMAGE_BYTES, 7));
    b.start();
    a.host.move(DISK, "b", new MoveOptions(Strategy.WORKING_SET, 64L << 10));
    a.close();
    b.host.drain(DISK, _ -> {});
    assertRefused(Kind.IN_USE, "migration cancel", () -> b.host.resize(DISK, 2 * IMAGE_BYTES));

    b.host.cancelMigration(DISK);
    b.host.resize(DISK, 2 * IMAGE_BYTES);
    assertThat(b.read(DISK, 0, DATA.length)).isEqualTo(DATA);
  }

  @Test
  void aDiskMovesOnItsOverlayAndAtItsNewSize() throws IOException {
    a.attach(DISK, image, STAYS_DIRTY);
    a.write(DISK, 0, DATA);
    Path overlay = directory.resolve("overlay.qcow2");
    a.host.snapshot(DISK, overlay.toString(), _ -> {});
    a.host.resize(DISK, 2 * IMAGE_BYTES);
    a.write(DISK, IMAGE_BYTES, DATA);

    b.start().host.expect(DISK, MoveOptions.DEFAULTS);
    Path other = directory.resolve("other.qcow2");
    assertRefused(Kind.IN_USE, DISK, () -> a.host.snapshot(DISK, other.toString(), _ -> {}));
    assertRefused(Kind.IN_USE, DISK, () -> a.host.resize(DISK, 3 * IMAGE_BYTES));
    b.write(DISK, 4096, DATA);
    b.host.detach(DISK, false, _ -> {});

    assertThat(other).doesNotExist();
    assertThat(directory.resolve(".vm1.raw.flashfleet")).doesNotExist();
    QemuImg.io(overlay, "read -P 7 0 68k", "read -P 0 68k 4k", "read -P 7 8M 64k");
    QemuImg.assertClean(overlay);
  }

  @Test
  void aSnapshotNeverPartsADiskFromItsJournalDevice() throws IOException {
    a.attach(DISK, image, STAYS_DIRTY);
    a.host.setOptions(
        DISK, options -> options.withJournal(JournalMode.DEVICE), new JournalDevice(null, 8 << 20));
    Path overlay = directory.resolve("overlay.qcow2");

    assertRefused(
        Kind.UNSUPPORTED,
        "journal device",
        () -> a.host.snapshot(DISK, overlay.toString(), _ -> {}));
    assertRefused(
        Kind.IN_USE,
        "journal device",
        () -> a.host.snapshot(JournalDevice.nameOf(DISK), overlay.toString(), _ -> {}));
    assertThat(overlay).doesNotExist();
  }

  /** Fails the Nth call to flash, the state directory or the images, for every N. */
  @ParameterizedTest
  @ValueSource(booleans = {true, false})
  void noFaultInASnapshotLosesAWrite(boolean isPowerCut) throws IOException {
    Set<ImageFormat> outcomes = new HashSet<>();
    boolean wasFaulted = true;
    for (int call = 1; wasFaulted; call++) {
      Machine machine = new Machine(Files.createDirectory(directory.resolve("run" + call)), call);
      Path base = RealHost.rawImage(machine.root.resolve("base.raw"), 1 << 20);
      Path overlay = machine.root.resolve("overlay.qcow2");
      machine.host.attach(new DiskSpec(DISK, base.toString(), ImageFormat.RAW, STAYS_DIRTY), false);
      machine.writeDurably(0);

      long faultAt = machine.process.calls() + call;
      if (isPowerCut) {
        machine.process.killAtCall(call);
      } else {
        machine.process.failCall(call);
      }
      try {
        machine.host.snapshot(DISK, overlay.toString(), _ -> {});
      } catch (IOException e) {
        assertThat(machine.process.calls()).as(e.toString()).isGreaterThanOrEqualTo(faultAt);
      }
      wasFaulted = machine.process.calls() >= faultAt;
      machine.process.failCall(0);
      if (isPowerCut || machine.cache.failure() != null) {
        machine.cutPowerAndRestart();
      }
      machine.writeDurably(4096);
      machine.cutPowerAndRestart();

      DiskSpec spec = machine.host.show(DISK).spec();
      outcomes.add(spec.format());
      machine.host.detach(DISK, false, _ -> {});
      byte[] content =
          spec.format() == ImageFormat.RAW ? Files.readAllBytes(base) : QemuImg.content(overlay);
      assertThat(Arrays.mismatch(content, Arrays.copyOf(filled(68 << 10, 7), 1 << 20)))
          .isEqualTo(-1);
      if (spec.format() == ImageFormat.QCOW2) {
        assertThat(Files.readAllBytes(base)[DATA.length]).as("the snapshot is frozen").isZero();
      }
    }
    assertThat(outcomes).containsExactlyInAnyOrder(ImageFormat.values());
  }

  /** A host on simulated flash and state, whose images are real files. */
  private static final class Machine implements ImageStore {
    final Path root;
    private final SimulatedMedium flash;
    private final SimulatedFiles files = new SimulatedFiles();
    private final MemoryRegistry registry = new MemoryRegistry();
    private final List<Image> opened = new ArrayList<>();
    private final ImageStore images;
    private MemoryExports exports;
    Faults process;
    FlashCache cache;
    AgentDisks host;

    Machine(Path root, long seed) throws IOException {
      this.root = root;
      flash = new SimulatedMedium(2 << 20, seed);
      images = new RealImages(new Images(List.of(root)));
      start();
    }

    void writeDurably(long offset) throws IOException {
      BlockDevice disk = exports.device(DISK);
      disk.write(offset, MemorySegment.ofArray(DATA));
      disk.flush();
    }

    void cutPowerAndRestart() throws IOException {
      process.kill();
      for (Image image : opened) {
        image.close();
      }
      opened.clear();
      flash.cutPower();
      files.cutPower(new Random(1));
      start();
    }

    private void start() throws IOException {
      process = new Faults();
      cache = FlashCache.simulate(flash.open(process), () -> 0);
      exports = new MemoryExports(Set.of());
      HostSettings settings = new HostSettings("a", "", root, Strategy.WORKING_SET, 0, 0);
      host =
          new AgentDisks(
              settings,
              cache,
              files.open(process, () -> {}),
              this,
              registry,
              (_, _) -> null,
              (_, _) -> null,
              exports,
              Clock.SYSTEM,
              UUID::randomUUID);
      host.disks().all().forEach(disk -> disk.background.resume());
    }

    @Override
    public Rosters rosters() {
      return images.rosters();
    }

    @Override
    public Image open(DiskSpec spec, Access access, Images.ContainerFilter filter)
        throws IOException {
      call();
      opened.add(
          images.open(spec, access, (container, found) -> filter.wrap(mortal(container), found)));
      return opened.getLast();
    }

    @Override
    public Fingerprint examine(String name) throws IOException {
      return images.examine(name);
    }

    @Override
    public List<Fingerprint> examineChain(DiskSpec spec) throws IOException {
      return images.examineChain(spec);
    }

    @Override
    public void syncVersion(String name) throws IOException {
      images.syncVersion(name);
    }

    @Override
    public void check(DiskSpec spec) throws IOException {
      images.check(spec);
    }

    @Override
    public String createOverlay(String path, DiskSpec base, long sizeBytes) throws IOException {
      call();
      return images.createOverlay(path, base, sizeBytes);
    }

    /** A dead process writes nothing more. */
    private Image mortal(Image container) {
      Faults opener = process;
      InvocationHandler handler =
          (_, method, arguments) -> {
            if (opener.isDead()
                && Set.of("write", "submit", "writeZeroes", "grow").contains(method.getName())) {
              throw new IOException("the process is dead");
            }
            try {
              return method.invoke(container, arguments);
            } catch (InvocationTargetException e) {
              throw e.getCause();
            }
          };
      return (Image)
          Proxy.newProxyInstance(
              getClass().getClassLoader(), new Class<?>[] {Image.class}, handler);
    }

    private void call() throws IOException {
      if (process.interrupts()) {
        throw new IOException("simulated failure of shared storage");
      }
    }
  }
}
