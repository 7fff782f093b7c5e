package io.flashfleet.chaos.guest;

import static org.assertj.core.api.Assertions.assertThat;

import io.flashfleet.storage.Tools;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;

/** Scripts for guests to run. */
public final class Workloads {
  /**
   * Mounts ext4 from every disk. Each round rewrites some files, syncs, drops the guest's caches
   * and verifies all files. Any line on the console ends it.
   */
  public static final String VERIFY_FILES = Resources.read("verify-files.sh");

  /** What {@link #VERIFY_FILES} prints after each round. */
  public static final String ROUND = "GUEST-ROUND";

  private Workloads() {}

  /**
   * Checks that a raw image is clean and holds what {@link #VERIFY_FILES} last wrote to a disk,
   * such as {@code vda}.
   */
  public static void assertFilesIn(Path image, Console console, String disk) throws IOException {
    Ext4.assertClean(image);
    String mark = "GUEST-SUM " + disk + " ";
    List<String> sums = console.text().lines().filter(line -> line.startsWith(mark)).toList();
    assertThat(sums).isNotEmpty();
    Path files = Files.createTempDirectory(image.getParent(), "files");
    Tools.run("debugfs", "-R", "rdump / " + files, image);
    for (String line : sums) {
      String[] sumAndName = line.substring(mark.length()).split(" +");
      assertThat(files.resolve(sumAndName[1])).hasDigest("MD5", sumAndName[0]);
    }
  }
}
