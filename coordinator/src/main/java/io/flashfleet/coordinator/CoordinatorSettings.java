package io.flashfleet.coordinator;

import io.flashfleet.coordinator.leader.BalancePolicy;
import io.flashfleet.migration.transport.Endpoint.Tcp;
import java.nio.file.Path;
import java.time.Duration;
import org.jspecify.annotations.Nullable;

/**
 * A coordinator's configuration.
 *
 * @param advertise where others reach it, if not at {@code listen}
 * @param dashboardPasswordFile without one, the dashboard is for this machine alone
 * @param zooKeeperHosts an ensemble; exactly one of this and {@code embeddedZooKeeper} is given
 * @param sessionTimeout how long a leader may be unheard before another takes over
 */
public record CoordinatorSettings(
    Path stateDirectory,
    Tcp listen,
    @Nullable Tcp advertise,
    @Nullable Tcp http,
    @Nullable Path dashboardPasswordFile,
    @Nullable String zooKeeperHosts,
    @Nullable Tcp embeddedZooKeeper,
    boolean zooKeeperPlaintext,
    Duration sessionTimeout,
    Duration reportInterval,
    BalancePolicy policy) {

  public CoordinatorSettings {
    if ((zooKeeperHosts == null) == (embeddedZooKeeper == null)) {
      throw new IllegalArgumentException("give one of --zookeeper and --embedded-zookeeper");
    }
    if (dashboardPasswordFile != null && http == null) {
      throw new IllegalArgumentException("--dashboard-password-file needs --http");
    }
    if (reportInterval.toMillis() < 100 || reportInterval.toHours() >= 1) {
      throw new IllegalArgumentException("--report-interval must be from 100ms to under 1h");
    }
    if (sessionTimeout.toSeconds() < 2 || sessionTimeout.toSeconds() > 60) {
      throw new IllegalArgumentException("--session-timeout must be from 2s to 60s");
    }
  }
}
