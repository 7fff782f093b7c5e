package io.flashfleet.storage.file;

import io.flashfleet.Internal;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.Path;

/** The kernel's boot id. */
@Internal
public final class Boot {
  private static final String ID = readId();

  private Boot() {}

  /** Differs after each reboot, and between hosts. */
  public static String id() {
    return ID;
  }

  private static String readId() {
    try {
      return Files.readString(Path.of("/proc/sys/kernel/random/boot_id")).strip();
    } catch (IOException e) {
      throw new UncheckedIOException("cannot read the boot id; mount /proc", e);
    }
  }
}
