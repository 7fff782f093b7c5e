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

  public static void assertClean(Path image) {
    Tools.run("e2fsck", "-fn", image);
  }
}
