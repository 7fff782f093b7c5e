package io.flashfleet.storage.file;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.flashfleet.storage.BlockDevice;
import io.flashfleet.storage.Fingerprint;
import io.flashfleet.storage.ImageIdentity;
import io.flashfleet.storage.ImageVersion;
import io.flashfleet.storage.StorageException;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.Map;
import java.util.TreeMap;
import org.jspecify.annotations.Nullable;

/**
 * An image on a block device, which is known by what sysfs says of it. A device keeps no time of
 * its last write, so its version is the kernel's count of the sectors written from this host.
 */
final class DeviceBackend extends PathBackend {
  private static final Path BY_NUMBER = Path.of("/sys/dev/block");

  /** The files that may hold a lasting identifier, best first. */
  private static final List<String> IDENTIFIERS =
      List.of("dm/uuid", "md/uuid", "wwid", "device/wwid", "serial", "device/serial");

  // Columns of a device's stat file.
  private static final int WRITTEN_SECTORS = 6;
  private static final int DISCARDED_SECTORS = 13;

  DeviceBackend(Path given, Path real) {
    super(given, real);
  }

  /** The path as given. The real one, such as /dev/dm-3, may be another device after a reboot. */
  @Override
  public String lastingName() {
    return given.toString();
  }

  @Override
  public Fingerprint examine() throws IOException {
    Path entry = BY_NUMBER.resolve(FileStatus.of(real).deviceNumber());
    if (!Files.isDirectory(entry)) {
      throw new StorageException(
          StorageException.Kind.NOT_FOUND,
          "%s cannot be identified, since there is no %s; activate the device, and mount /sys"
              .formatted(given, entry));
    }
    Path device = entry.toRealPath();
    boolean hasKernelName =
        !Files.isSymbolicLink(given) && given.endsWith(String.valueOf(device.getFileName()));
    return new Fingerprint(
        given.toString(),
        location(),
        identify(device, given.toString()),
        version(device),
        hasKernelName);
  }

  /** Identifies a device from its sysfs directory, or by {@code name} if sysfs has no id for it. */
  static ImageIdentity identify(Path device, String name) {
    boolean isPartition = Files.exists(device.resolve("partition"));
    Path disk = isPartition ? device.resolve("..") : device;
    Map<String, String> facts = new TreeMap<>();
    facts.put("start", isPartition ? read(device.resolve("start")) : "0");
    String identifier = identifierOf(disk);
    boolean isWeak = identifier.isEmpty();
    facts.put("id", isWeak ? "none" : identifier);
    String key = "device %s %s".formatted(isWeak ? name : identifier, facts.get("start"));
    if (isWeak) {
      // Until the next boot, the kernel gives no other device this sequence number.
      facts.put("sequence in boot " + Boot.id(), read(disk.resolve("diskseq")));
    }
    return new ImageIdentity("device", facts, key, isWeak);
  }

  private static String identifierOf(Path disk) {
    for (String file : IDENTIFIERS) {
      String value = read(disk.resolve(file));
      if (!value.isEmpty()) {
        return value;
      }
    }
    String rbdImage = read(disk.resolve("device/image_id"));
    if (!rbdImage.isEmpty()) {
      return "rbd %s/%s/%s@%s"
          .formatted(
              read(disk.resolve("device/cluster_fsid")),
              read(disk.resolve("device/pool_id")),
              rbdImage,
              read(disk.resolve("device/snap_id")));
    }
    FileStatus file = loopFileOf(disk);
    return file == null
        ? ""
        : "loop %d %d+%s".formatted(file.inode(), file.bornNs(), read(disk.resolve("loop/offset")));
  }

  private static @Nullable FileStatus loopFileOf(Path disk) {
    String file = read(disk.resolve("loop/backing_file"));
    try {
      return file.isEmpty() ? null : FileStatus.of(Path.of(file));
    } catch (IOException e) {
      // The file is deleted, or is in another mount namespace.
      return null;
    }
  }

  private static ImageVersion version(Path device) {
    long sizeBytes = Long.parseLong("0" + read(device.resolve("size"))) * BlockDevice.SECTOR_BYTES;
    String[] columns = read(device.resolve("stat")).split("\\s+", -1);
    String sequence = read(device.resolve("diskseq")) + read(device.resolve("../diskseq"));
    // If loop devices share a file, its mtime also shows writes to the other devices.
    boolean isWholeFile =
        read(device.resolve("loop/offset")).equals("0")
            && read(device.resolve("loop/sizelimit")).equals("0");
    ImageVersion beneath =
        isWholeFile && loopFileOf(device) instanceof FileStatus file && file.isRegular()
            ? file.version()
            : null;
    if (sequence.isEmpty() || columns.length <= DISCARDED_SECTORS) {
      return new ImageVersion(sizeBytes, 0, 0, "", 0, beneath);
    }
    long written =
        Long.parseUnsignedLong(columns[WRITTEN_SECTORS])
            + Long.parseUnsignedLong(columns[DISCARDED_SECTORS]);
    return new ImageVersion(sizeBytes, 0, 0, Boot.id() + " " + sequence, written, beneath);
  }

  /** Returns "" for an attribute that this device or kernel does not have. */
  private static String read(Path attribute) {
    try {
      return new String(Files.readAllBytes(attribute), UTF_8).strip();
    } catch (IOException e) {
      return "";
    }
  }
}
