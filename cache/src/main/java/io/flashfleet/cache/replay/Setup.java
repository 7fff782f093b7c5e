package io.flashfleet.cache.replay;

import io.flashfleet.cache.DiskOptions;
import io.flashfleet.cache.policy.Allocator;
import io.flashfleet.cache.policy.PolicyOptions;

/**
 * One cache to try a trace on.
 *
 * @param isLru whether exact LRU over all disks replaces blocks, in place of the agent's clocks
 * @param clones whether the disks are clones of one base image
 */
public record Setup(
    long flashBytes, boolean isLru, PolicyOptions host, DiskOptions disk, boolean clones) {
  public Setup {
    if (isLru && host.allocator() != Allocator.NONE) {
      throw new IllegalArgumentException("LRU enforces no shares");
    }
  }
}
