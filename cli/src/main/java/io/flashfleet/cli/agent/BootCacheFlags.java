package io.flashfleet.cli.agent;

import io.flashfleet.agent.boot.BootSettings;
import io.flashfleet.cli.frame.Sizes;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.Option;

/** A mixin for the agent's boot caches. */
final class BootCacheFlags {
  @Option(
      names = "--boot-cache-size",
      paramLabel = "SIZE",
      converter = Sizes.class,
      description = "The room for boot caches of base images. Default: 0, which turns them off")
  long sizeBytes;

  @Option(
      names = "--boot-cache-dir",
      paramLabel = "DIR",
      description = "This agent's own directory for them. Default: boot-caches in --state-dir")
  @Nullable Path directory;

  @Option(
      names = "--boot-cache-quota",
      paramLabel = "SIZE",
      converter = Sizes.class,
      description = "The most that one boot cache holds. Default: 256M")
  long quotaBytes = BootSettings.DEFAULT_QUOTA_BYTES;

  @Option(
      names = "--boot-cache-quiet",
      paramLabel = "DURATION",
      description = "A recording that gains nothing for this long is sealed. Default: 30s")
  Duration quiet = BootSettings.DEFAULT_QUIET;

  @Option(
      names = "--boot-cache-peer-timeout",
      paramLabel = "DURATION",
      description = "How long a read waits for a peer before it goes to the base. Default: 2s")
  Duration peerTimeout = BootSettings.DEFAULT_PEER_TIMEOUT;

  @Option(
      names = "--storage-node-memory",
      paramLabel = "SIZE",
      converter = Sizes.class,
      description = "Be a storage node: hold the fleet's boot caches, this much of them in memory.")
  long memoryBytes;

  @Option(
      names = "--base-version",
      paramLabel = "LOCATION=VERSION",
      description =
          "Names the content of a base on NBD or a block device. Change it with the base.")
  List<String> versions = new ArrayList<>();

  BootSettings settings(Path stateDirectory) {
    Map<String, String> byLocation = new HashMap<>();
    for (String stated : versions) {
      // An NBD URI has an equals sign of its own.
      int split = stated.lastIndexOf('=');
      if (split < 1 || !stated.substring(split + 1).matches("[\\w.:+-]{1,128}")) {
        throw new IllegalArgumentException(
            "--base-version must be LOCATION=VERSION, with a VERSION of letters, digits and ._:+-");
      }
      byLocation.put(stated.substring(0, split), stated.substring(split + 1));
    }
    return new BootSettings(
        directory != null ? directory : stateDirectory.resolve("boot-caches"),
        sizeBytes,
        quotaBytes,
        memoryBytes,
        quiet,
        peerTimeout,
        byLocation);
  }
}
