package io.flashfleet.cli.agent;

import io.flashfleet.agent.AgentConfig;
import io.flashfleet.agent.boot.BootSettings;
import io.flashfleet.agent.libvirt.DiskXml;
import io.flashfleet.agent.libvirt.Reconnect;
import io.flashfleet.cli.disk.DiskFlags;
import io.flashfleet.cli.frame.BaseCommand;
import io.flashfleet.cli.frame.Daemon;
import io.flashfleet.cli.frame.Sizes;
import io.flashfleet.migration.transport.Words;
import io.flashfleet.storage.ImageBackend;
import io.flashfleet.storage.ImageFormat;
import io.flashfleet.storage.Images;
import io.flashfleet.storage.nbd.NbdClient;
import io.flashfleet.v1.AttachDiskRequest;
import io.flashfleet.v1.Disk;
import io.flashfleet.v1.ReopenDiskRequest;
import java.io.IOException;
import java.io.InputStream;
import java.io.PrintWriter;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.UUID;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.Command;
import picocli.CommandLine.Mixin;
import picocli.CommandLine.Option;
import picocli.CommandLine.Parameters;

/** {@code flashfleet serve}: starts a private agent with default settings, to cache one image. */
@Command(
    name = "serve",
    description = "Serve one image through a cache, and print how to use it.",
    abbreviateSynopsis = true,
    sortOptions = false)
public final class ServeCommand extends BaseCommand {
  private static final long DEFAULT_FLASH_BYTES = 1L << 30;
  private static final byte[] QCOW2_MAGIC = {'Q', 'F', 'I', (byte) 0xfb};

  @Parameters(paramLabel = "IMAGE", description = "A file, a block device or an NBD URI.")
  String image;

  @Option(
      names = "--format",
      paramLabel = "raw|qcow2",
      description = "Default: qcow2 if the name ends in .qcow2, else raw")
  Disk.@Nullable Format format;

  @Mixin DiskFlags diskFlags;

  @Option(
      names = "--state-dir",
      paramLabel = "DIR",
      description = "Default: one for this image, under ~/.local/state/flashfleet")
  @Nullable Path stateDirectory;

  @Option(
      names = "--flash",
      paramLabel = "PATH",
      description = "The file or device for the cache. Default: a file in the state directory")
  @Nullable Path flash;

  @Option(
      names = "--flash-size",
      paramLabel = "SIZE",
      converter = Sizes.class,
      description = "Default: 1GiB for a new file")
  @Nullable Long flashBytes;

  @Option(names = "--flash-io", paramLabel = "direct|buffered", description = "Default: direct")
  FlashIo flashIo = FlashIo.DIRECT;

  @Option(
      names = "--socket",
      paramLabel = "PATH",
      description = "The NBD socket. Default: in the state directory")
  @Nullable Path nbdSocket;

  @Mixin SocketFlags socketFlags;

  @Option(
      names = "--image-root",
      paramLabel = "DIR",
      description = "Where backing files may lie, beside the image's directory. Repeatable.")
  List<Path> imageRoots = new ArrayList<>();

  @Option(
      names = "--discard-dirty",
      description = "If the image has changed since a crash, keep it, and lose the dirty data.")
  boolean discardDirty;

  @Option(
      names = "--force",
      description =
          "If the image seems to have changed since a crash, keep the dirty data even so.")
  boolean force;

  @Override
  public Integer call() throws IOException {
    boolean remote = NbdClient.isUri(image);
    String location = remote ? image : locate();
    String name = remote ? "disk" : diskName(Path.of(location));
    AttachDiskRequest request =
        AttachDiskRequest.newBuilder()
            .setName(name)
            .setImage(location)
            .setFormat(format())
            .setSettings(diskFlags.settings())
            .build();
    AgentConfig config = config(stateDirectory != null ? stateDirectory : home(name, location));
    if (stateDirectory == null && !remote) {
      refuseIfServedByKernelName(location);
    }
    // Checked first, so that no flash file is made for an image that cannot be served.
    boolean isQcow2 = request.getFormat() == Disk.Format.FORMAT_QCOW2;
    config.images().check(location, isQcow2 ? ImageFormat.QCOW2 : ImageFormat.RAW);
    PrintWriter out = out();
    SingleDisk served =
        SingleDisk.start(
            config,
            request,
            ReopenDiskRequest.newBuilder().setDiscardDirty(discardDirty).setForce(force).build(),
            err());
    explain(out, served.disk(), config);
    Daemon.serve(out, name + " ready", served);
    return 0;
  }

  /** Returns the name to store for a file or device, and makes its directory an image root. */
  private String locate() throws IOException {
    Path real = Path.of(image).toRealPath();
    imageRoots.add(real.resolve("..").normalize());
    ImageBackend backend = ImageBackend.at(image);
    if (Files.isRegularFile(real) && format() == Disk.Format.FORMAT_QCOW2) {
      Images.anywhere().requireOneBase(image, ImageFormat.QCOW2);
      if (Files.isSymbolicLink(Path.of(image)) && !hasItsBases(real)) {
        // The backing file lies beside the symbolic link, as QEMU allows, so the link is the name.
        Path link = Path.of(image).toAbsolutePath();
        imageRoots.add(link.resolveSibling("."));
        return link.toString();
      }
    }
    return backend.lastingName();
  }

  private static boolean hasItsBases(Path overlay) {
    try {
      return !Images.anywhere().chain(overlay.toString(), ImageFormat.QCOW2).isEmpty();
    } catch (IOException e) {
      return false;
    }
  }

  /** Refuses if a run that named this device as the kernel does (/dev/sdb) may have dirty data. */
  private static void refuseIfServedByKernelName(String location) throws IOException {
    Path real = Path.of(location).toRealPath();
    String name = diskName(real);
    Path earlier = home(name, real.toString());
    if (!Files.isRegularFile(real)
        && !real.toString().equals(location)
        && Files.exists(earlier.resolve(name + ".disk"))) {
      throw new IOException(
          "%s may hold dirty data of %s. If that name was this device's then too, run `flashfleet recover --flash %s/flash`. Then delete that directory."
              .formatted(earlier, real, earlier));
    }
  }

  private Disk.Format format() throws IOException {
    if (format != null) {
      return format;
    }
    if (image.endsWith(".qcow2")) {
      return Disk.Format.FORMAT_QCOW2;
    }
    // A guest can forge this header, so it is only a reason to ask for --format.
    if (!NbdClient.isUri(image) && Files.isRegularFile(Path.of(image))) {
      try (InputStream in = Files.newInputStream(Path.of(image))) {
        if (Arrays.equals(in.readNBytes(QCOW2_MAGIC.length), QCOW2_MAGIC)) {
          throw misuse(image + " begins like a qcow2 image. Give --format qcow2 or --format raw.");
        }
      }
    }
    return Disk.Format.FORMAT_RAW;
  }

  private static String diskName(Path image) {
    String stem = String.valueOf(image.getFileName()).replaceFirst("\\.[^.]*$", "");
    String name = stem.replaceAll("[^A-Za-z0-9._-]+", "-").replaceFirst("^[._-]+", "");
    return name.isEmpty() ? "disk" : name.substring(0, Math.min(name.length(), 24));
  }

  /** An image's state directory. It is always the same, so dirty data is found after a crash. */
  private static Path home(String name, String location) {
    String base = System.getenv("XDG_STATE_HOME");
    if (base == null || base.isEmpty()) {
      base =
          System.getenv().getOrDefault("HOME", System.getProperty("user.home")) + "/.local/state";
    }
    UUID digest = UUID.nameUUIDFromBytes(location.getBytes(StandardCharsets.UTF_8));
    return Path.of(base, "flashfleet", name + "-" + digest.toString().substring(0, 8));
  }

  private AgentConfig config(Path state) {
    Path cache = flash != null ? flash : state.resolve("flash");
    long size = flashBytes != null ? flashBytes : Files.exists(cache) ? 0 : DEFAULT_FLASH_BYTES;
    AgentConfig.Sockets sockets = AgentConfig.Sockets.in(state.toAbsolutePath());
    return new AgentConfig(
        "serve",
        state,
        new AgentConfig.Flash(cache, size, flashIo == FlashIo.DIRECT),
        socketFlags.sockets(nbdSocket != null ? nbdSocket : sockets.nbd(), sockets.admin()),
        new Images(imageRoots),
        AgentConfig.Network.ALONE,
        AgentConfig.Migrations.DEFAULTS,
        null,
        BootSettings.OFF);
  }

  private static void explain(PrintWriter out, Disk disk, AgentConfig config) {
    Path socket = config.sockets().nbd().toAbsolutePath();
    String drive =
        "if=virtio,format=raw,discard=unmap,file.driver=nbd,file.server.type=unix,"
            + "file.server.path=%s,file.export=%s,file.reconnect-delay=600";
    out.printf(
        """
        Serving %s (%s, %s) in %s mode, cached on %s.

        NBD URI:
          %s

        QEMU:
          -drive %s

        libvirt:
        %s
        Counters:
          flashfleet --agent %s disk show %s

        Ctrl-C drains the disk and stops.
        """,
        disk.getImage(),
        Words.of(disk.getFormat()),
        Sizes.format(disk.getSizeBytes()),
        Words.of(disk.getMode()),
        config.flash().path(),
        (disk.getNbdUri() + "\n  " + disk.getJournalNbdUri()).strip(),
        Stream.of(disk.getName(), disk.getJournalDisk())
            .filter(name -> !name.isEmpty())
            .map(name -> shellWord(drive.formatted(socket.toString().replace(",", ",,"), name)))
            .collect(Collectors.joining(" -drive ")),
        DiskXml.snippet(disk.getName(), disk.hasJournalDisk(), socket, "vda", Reconnect.OVERRIDE)
            .indent(2),
        shellWord("unix:" + config.sockets().admin()),
        disk.getName());
  }

  private static String shellWord(String text) {
    return text.matches("[\\w/.,:=-]+") ? text : "'" + text.replace("'", "'\\''") + "'";
  }
}
