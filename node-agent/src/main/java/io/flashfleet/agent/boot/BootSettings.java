package io.flashfleet.agent.boot;

import java.nio.file.Path;
import java.time.Duration;
import java.util.HashMap;
import java.util.Map;

/**
 * How an agent keeps boot caches.
 *
 * @param sizeBytes the room for all of them, or 0 for none
 * @param quotaBytes the most that one may hold
 * @param memoryBytes if not 0, the agent is a storage node, and serves this much from memory
 * @param quiet how long a recording must gain nothing before it is sealed
 * @param versions by location, the stated versions of bases that have no stamp
 */
public record BootSettings(
    Path directory,
    long sizeBytes,
    long quotaBytes,
    long memoryBytes,
    Duration quiet,
    Duration peerTimeout,
    Map<String, String> versions) {
  public static final long DEFAULT_QUOTA_BYTES = 256L << 20;
  public static final Duration DEFAULT_QUIET = Duration.ofSeconds(30);
  public static final Duration DEFAULT_PEER_TIMEOUT = Duration.ofSeconds(2);
  public static final BootSettings OFF =
      new BootSettings(
          Path.of(""), 0, DEFAULT_QUOTA_BYTES, 0, DEFAULT_QUIET, DEFAULT_PEER_TIMEOUT, Map.of());

  /** A recording smaller than this is a probe of the partition table or the like, not a boot. */
  static final long MIN_CACHE_BYTES = 1 << 20;

  static final long MAX_QUOTA_BYTES = 4L << 30;

  public BootSettings {
    require(
        sizeBytes == 0 || sizeBytes >= MIN_CACHE_BYTES,
        "--boot-cache-size must be 0, or at least 1M");
    require(
        quotaBytes >= MIN_CACHE_BYTES && quotaBytes <= MAX_QUOTA_BYTES,
        "--boot-cache-quota must be from 1M to 4G");
    require(memoryBytes == 0 || sizeBytes > 0, "--storage-node-memory needs --boot-cache-size");
    require(isWithin(quiet, Duration.ofDays(1)), "--boot-cache-quiet must be from 100ms to 1d");
    require(
        isWithin(peerTimeout, Duration.ofMinutes(1)),
        "--boot-cache-peer-timeout must be from 100ms to 1m");
    quotaBytes = sizeBytes == 0 ? quotaBytes : Math.min(quotaBytes, sizeBytes);
    versions = Map.copyOf(versions);
  }

  boolean isOn() {
    return sizeBytes > 0;
  }

  /** Adds the label that tells other agents whether this one is a peer or a storage node. */
  public Map<String, String> withRole(Map<String, String> labels) {
    Map<String, String> all = new HashMap<>(labels);
    all.remove(BootPeers.ROLE_LABEL);
    if (isOn()) {
      all.put(BootPeers.ROLE_LABEL, memoryBytes > 0 ? BootPeers.STORAGE_NODE : "peer");
    }
    return all;
  }

  private static boolean isWithin(Duration value, Duration most) {
    return value.compareTo(Duration.ofMillis(100)) >= 0 && value.compareTo(most) <= 0;
  }

  private static void require(boolean holds, String rule) {
    if (!holds) {
      throw new IllegalArgumentException(rule);
    }
  }
}
