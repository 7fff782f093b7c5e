package io.flashfleet.chaos.kernel;

import io.flashfleet.storage.Tools;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.UUID;

/**
 * A linear device-mapper target on a loop device, with a UUID and links like those that LVM and
 * udev give a logical volume in the group {@code vg}.
 */
final class Volume {
  private static final int SECTOR_BYTES = 512;

  private final Path backing;
  private final String loop;
  private final String uuid;
  private String name;
  private Path kernelPath;

  /** Activates a volume that has a model's name and content. */
  Volume(ModelledDisk disk) throws IOException {
    backing = Files.copy(disk.model(), Agents.LOCAL.resolve(disk.name() + ".volume"));
    loop = Tools.run("losetup", "--find", "--show", backing).strip();
    uuid = "LVM-" + "0".repeat(32) + UUID.randomUUID().toString().replace("-", "");
    activate(disk.name());
  }

  /** The kernel gives the volume its lowest free number. */
  void activate(String newName) throws IOException {
    name = newName;
    String table = "0 %d linear %s 0".formatted(ModelledDisk.SIZE_BYTES / SECTOR_BYTES, loop);
    Tools.run("dmsetup", "create", "vg-" + name, "--uuid", uuid, "--table", table);
    String device =
        Tools.run("dmsetup", "info", "-c", "--noheadings", "-o", "blkdevname", "vg-" + name);
    kernelPath = Path.of("/dev", device.strip());
    for (Path link : new Path[] {mapperPath(), groupPath()}) {
      Files.createDirectories(link.getParent());
      Files.deleteIfExists(link);
      Files.createSymbolicLink(link, Path.of("..", device.strip()));
    }
  }

  void deactivate() throws IOException {
    Tools.run("dmsetup", "remove", "vg-" + name);
    Files.deleteIfExists(mapperPath());
    Files.delete(groupPath());
  }

  Path mapperPath() {
    return Path.of("/dev/mapper/vg-" + name);
  }

  Path groupPath() {
    return Path.of("/dev/vg", name);
  }

  /** {@code /dev/dm-N}. */
  Path kernelPath() {
    return kernelPath;
  }

  /** The file that holds the volume's content. */
  Path backing() {
    return backing;
  }
}
