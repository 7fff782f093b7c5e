package io.flashfleet.chaos.guest;

import io.flashfleet.storage.Tools;
import java.nio.file.Path;

/** File systems for guests, made and judged by e2fsprogs. */
public final class Ext4 {
  private Ext4() {}

  /** Makes a raw image, of a size such as {@code 64M}, that holds an empty file system. */
  public static Path image(Path image, String size) {
    Tools.run("mkfs.ext4", "-qF", "-b4096", "-Elazy_itable_init=0", image, size);
    return image;
  }

  /** Like {@link #image}, with its journal in another file, of 8 MiB. */
  public static Path imageWithJournalIn(Path journal, Path image, String size) {
    Tools.run("mke2fs", "-qF", "-b4096", "-Ojournal_dev", journal, "8M");
    // mke2fs takes a journal only on a block device.
    Tools.Result loop = Tools.attempt("losetup", "--find", "--show", journal);
    Tools.require(loop.status() == 0, "a loop device");
    String device = loop.out().strip();
    try {
      Tools.run(
          "mkfs.ext4", "-qF", "-b4096", "-Elazy_itable_init=0", "-Jdevice=" + device, image, size);
    } finally {
      Tools.run("losetup", "--detach", device);
    }
    return image;
  }

  public static void assertClean(Path image) {
    Tools.run("e2fsck", "-fn", image);
  }
}
