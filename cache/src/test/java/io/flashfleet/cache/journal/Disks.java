package io.flashfleet.cache.journal;

import static io.flashfleet.cache.index.BlockKey.BLOCK_BYTES;

import io.flashfleet.storage.Tools;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.List;
import java.util.UUID;

/** Disk images that e2fsprogs, sfdisk and LVM make, and searches of them. */
final class Disks {
  static final int MIB = 1 << 20;

  private Disks() {}

  static Path blank(Path directory, int mebibytes) throws IOException {
    Path image = Files.createTempFile(directory, "disk", ".raw");
    Tools.run("truncate", "-s", mebibytes + "M", image);
    return image;
  }

  static Path fileSystem(Path directory, int mebibytes, String options) throws IOException {
    Path image = blank(directory, mebibytes);
    Tools.run(("mke2fs -qF " + options + " " + image).split(" ", -1));
    return image;
  }

  static String debugfs(Path image, String... commands) throws IOException {
    Path script = Files.write(Path.of(image + ".debugfs"), List.of(commands));
    return Tools.run("debugfs", "-w", "-f", script, image);
  }

  static void partition(Path image, String... lines) throws IOException {
    Path script = Files.write(Path.of(image + ".sfdisk"), List.of(lines));
    Tools.run("sh", "-c", "\"$0\" -q \"$1\" <\"$2\"", Tools.find("sfdisk"), image, script);
  }

  /** Makes 40 MiB of LVM. Its volume of 16 MiB lies at 1 to 5 and 9 to 21 MiB. */
  static Path physicalVolume(Path directory) throws IOException {
    Path image = blank(directory, 40);
    Tools.find("lvm");
    Tools.Result loop = Tools.attempt("losetup", "--find", "--show", image);
    Tools.require(loop.status() == 0, "a loop device");
    String device = loop.out().strip();
    String group = "flashfleet" + UUID.randomUUID();
    try {
      for (String command :
          List.of(
              "vgcreate -s1M " + group + " " + device,
              "lvcreate -an -Zn -L4M -n root " + group,
              "lvcreate -an -Zn -L4M -n swap " + group,
              "lvextend -L16M " + group + "/root")) {
        Tools.run(("lvm " + command + " -An --driverloaded n --devices " + device).split(" ", -1));
      }
    } finally {
      Tools.run("losetup", "--detach", device);
    }
    return image;
  }

  static Journals search(byte[] disk) throws IOException {
    Journals journals = new Journals(0);
    journals.search(source(disk), disk.length, 0);
    return journals;
  }

  static BlockSource source(byte[] disk) {
    return (block, target) -> target.copyFrom(MemorySegment.ofArray(block(disk, block)));
  }

  static byte[] block(byte[] disk, long block) {
    return Arrays.copyOfRange(disk, (int) block * BLOCK_BYTES, (int) (block + 1) * BLOCK_BYTES);
  }

  static void write(Journals journals, long block, byte[] data) {
    journals.noteWrite(block * BLOCK_BYTES, MemorySegment.ofArray(data), 0, data.length);
  }
}
