package io.flashfleet.cli.frame;

import io.flashfleet.cache.demand.DemandOptions;
import io.flashfleet.cache.demand.Predictor;
import io.flashfleet.cache.policy.Allocator;
import io.flashfleet.cache.policy.PolicyOptions;
import io.flashfleet.cache.policy.Spare;
import io.flashfleet.cache.policy.Staging;
import java.time.Duration;
import picocli.CommandLine;
import picocli.CommandLine.Option;
import picocli.CommandLine.ParameterException;

/** A mixin for the cache policy's flags, which {@code agent} and {@code replay} share. */
public final class PolicyFlags {
  @Option(
      names = "--allocator",
      paramLabel = "NAME",
      description = "How flash is divided among disks: demand (default), rcrs, recs or none.")
  Allocator allocator = PolicyOptions.DEFAULTS.allocator();

  @Option(
      names = "--spare-flash",
      paramLabel = "USE",
      description = "Flash beyond all demand is shared (default), or left idle.")
  Spare spare = PolicyOptions.DEFAULTS.spare();

  @Option(
      names = "--demand-window",
      paramLabel = "DURATION",
      description = "The time over which demand is measured. By default each disk finds its own.")
  Duration window = DemandOptions.DEFAULTS.window();

  @Option(
      names = "--demand-reuses",
      paramLabel = "N",
      description = "A block counts as demand after N reuses in a window: 1 by default.")
  int reuses = DemandOptions.DEFAULTS.reuses();

  @Option(
      names = "--predictor",
      paramLabel = "NAME",
      description =
          "auto (default), last-value, exponential, exponential-tuned, double-exponential or"
              + " double-exponential-tuned.")
  Predictor predictor = DemandOptions.DEFAULTS.predictor();

  @Option(names = "--keep-outliers", description = "Let a lone burst raise the prediction.")
  boolean keepOutliers;

  @Option(
      names = "--staging",
      paramLabel = "KIND",
      description =
          "What memory keeps of blocks not yet admitted: address (default), data, hybrid.")
  Staging staging = PolicyOptions.DEFAULTS.staging();

  @Option(
      names = "--staging-size",
      paramLabel = "SIZE",
      converter = Sizes.class,
      description = "The memory for staging. By default it follows the size of flash.")
  long stagingBytes = PolicyOptions.DEFAULTS.stagingBytes();

  /** Refuses values out of range as wrong usage of a command. */
  public PolicyOptions options(CommandLine command) {
    try {
      DemandOptions demand = new DemandOptions(window, reuses, predictor, !keepOutliers);
      return new PolicyOptions(allocator, spare, demand, staging, stagingBytes);
    } catch (IllegalArgumentException e) {
      throw new ParameterException(command, e.getMessage(), e);
    }
  }
}
