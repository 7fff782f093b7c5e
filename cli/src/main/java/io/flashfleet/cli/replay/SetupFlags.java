package io.flashfleet.cli.replay;

import io.flashfleet.cache.DiskOptions;
import io.flashfleet.cache.WriteMode;
import io.flashfleet.cache.index.BlockKey;
import io.flashfleet.cache.policy.Allocator;
import io.flashfleet.cache.policy.PolicyOptions;
import io.flashfleet.cache.replay.Setup;
import io.flashfleet.cli.disk.DiskFlags;
import io.flashfleet.cli.frame.Sizes;
import io.flashfleet.cli.frame.Switch;
import java.util.ArrayList;
import java.util.List;
import java.util.stream.LongStream;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.Option;

/** A mixin for the caches to simulate: every combination of its lists. */
final class SetupFlags {
  private static final int MAX_SETUPS = 100;

  enum Policy {
    LRU,
    CLOCK,
    T_CLOCK;

    static Policy of(Setup setup) {
      return setup.isLru() ? LRU : setup.host().allocator() == Allocator.NONE ? CLOCK : T_CLOCK;
    }
  }

  @Option(
      names = "--flash-size",
      paramLabel = "SIZE",
      split = ",",
      converter = Sizes.class,
      description = "The sizes of flash to try.")
  List<Long> sizes = new ArrayList<>();

  @Option(
      names = "--policy",
      paramLabel = "POLICY",
      split = ",",
      description = "t-clock (default: the agent's, with shares), clock or lru.")
  List<Policy> policies = new ArrayList<>();

  @Option(
      names = "--admit-after",
      paramLabel = "N",
      split = ",",
      converter = DiskFlags.Admission.class,
      description = "Cache a block after N reuses: 0 is on first touch. auto (default) adapts.")
  List<Integer> admissions = new ArrayList<>();

  @Option(
      names = "--sequential-cutoff",
      paramLabel = "SIZE",
      converter = Sizes.class,
      description = "Longer streams bypass flash. By default 4MiB with auto admission, else never.")
  @Nullable Long cutoffBytes;

  @Option(
      names = "--absorb-writes",
      paramLabel = "on|off",
      description = "Whether every write of up to 64KiB is cached. Default: off")
  Switch absorbWrites = Switch.OFF;

  @Option(names = "--clones", description = "Treat the disks as clones of one base image.")
  boolean clones;

  /** With {@code forPlot}, a lone size is joined by smaller and larger ones. */
  List<Setup> setups(PolicyOptions host, boolean forPlot) {
    if (sizes.isEmpty()) {
      throw new IllegalArgumentException("give --flash-size to simulate, or --nbd to drive a disk");
    }
    long first = sizes.getFirst();
    if (sizes.stream().anyMatch(size -> size < BlockKey.BLOCK_BYTES || size > 1L << 50)) {
      throw new IllegalArgumentException("--flash-size must be from 4KiB to 1PiB");
    }
    List<Long> allSizes =
        forPlot && sizes.size() == 1
            ? LongStream.of(first, first / 8, first / 4, first / 2, first * 2, first * 4)
                .filter(size -> size >= BlockKey.BLOCK_BYTES)
                .boxed()
                .toList()
            : sizes;
    List<Policy> allPolicies = policies.isEmpty() ? List.of(Policy.T_CLOCK) : policies;
    List<Integer> allAdmissions =
        admissions.isEmpty() ? List.of(DiskOptions.ADMIT_AUTO) : admissions;
    if ((long) allSizes.size() * allPolicies.size() * allAdmissions.size() > MAX_SETUPS) {
      throw new IllegalArgumentException(
          "sizes, policies and admissions make over " + MAX_SETUPS + " combinations; list fewer");
    }
    List<Setup> setups = new ArrayList<>();
    for (Policy policy : allPolicies) {
      PolicyOptions options = policy == Policy.T_CLOCK ? host : host.withAllocator(Allocator.NONE);
      for (int admitAfter : allAdmissions) {
        for (long size : allSizes) {
          setups.add(new Setup(size, policy == Policy.LRU, options, disk(admitAfter), clones));
        }
      }
    }
    return setups.stream().distinct().toList();
  }

  private DiskOptions disk(int admitAfter) {
    long usualCutoff =
        admitAfter == DiskOptions.ADMIT_AUTO ? DiskOptions.DEFAULTS.sequentialCutoffBytes() : 0;
    return DiskOptions.DEFAULTS
        .withMode(WriteMode.WRITE_BACK)
        .withAdmitAfter(admitAfter)
        .withSequentialCutoffBytes(cutoffBytes != null ? cutoffBytes : usualCutoff)
        .withAbsorbWrites(absorbWrites == Switch.ON);
  }
}
