package io.flashfleet.cli.disk;

import io.flashfleet.cli.frame.Rates;
import io.flashfleet.v1.Migration;
import io.flashfleet.v1.MigrationSettings;
import picocli.CommandLine.Option;

/** A mixin for how one disk's cache follows it. The destination's settings fill in the rest. */
final class MigrationFlags {
  private final MigrationSettings.Builder settings = MigrationSettings.newBuilder();

  @Option(
      names = "--strategy",
      paramLabel = "STRATEGY",
      description = "What follows the disk: drain (nothing), on-demand, dirty or working-set.")
  void strategy(Migration.Strategy strategy) {
    settings.setStrategy(strategy);
  }

  @Option(
      names = "--rate",
      paramLabel = "RATE",
      converter = Rates.class,
      description = "The limit on the transfer, such as 100MB/s. 0 is none.")
  void rate(long bytesPerSecond) {
    settings.setRateBytesPerSecond(bytesPerSecond);
  }

  MigrationSettings settings() {
    return settings.build();
  }
}
