package io.flashfleet.agent.fleet;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/** The memory that this host has for more VMs. */
final class HostMemory {
  private static final Path MEMINFO = Path.of("/proc/meminfo");
  private static final Pattern AVAILABLE = Pattern.compile("(?m)^MemAvailable: +(\\d+) kB$");

  private HostMemory() {}

  /** Returns what the kernel could give out without swapping, reclaimable caches included. */
  static long availableBytes() throws IOException {
    Matcher available = AVAILABLE.matcher(Files.readString(MEMINFO));
    if (!available.find()) {
      throw new IOException(MEMINFO + " does not give MemAvailable");
    }
    return Long.parseLong(available.group(1)) * 1024;
  }
}
