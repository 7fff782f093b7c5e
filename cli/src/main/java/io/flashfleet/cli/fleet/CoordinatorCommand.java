package io.flashfleet.cli.fleet;

import io.flashfleet.cli.frame.BaseCommand;
import io.flashfleet.cli.frame.ConfigFile;
import io.flashfleet.cli.frame.Daemon;
import io.flashfleet.coordinator.Coordinator;
import io.flashfleet.coordinator.CoordinatorSettings;
import io.flashfleet.coordinator.leader.BalancePolicy;
import io.flashfleet.coordinator.plan.Threshold;
import io.flashfleet.migration.transport.Endpoint;
import io.flashfleet.migration.transport.Security;
import java.io.IOException;
import java.nio.file.Path;
import java.time.Duration;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine.Command;
import picocli.CommandLine.Mixin;
import picocli.CommandLine.Option;

/** {@code flashfleet coordinator}. */
@Command(
    name = "coordinator",
    description = "Run a coordinator, which watches the fleet's flash and moves VMs to balance it.",
    sortOptions = false,
    showDefaultValues = true)
public final class CoordinatorCommand extends BaseCommand {
  private enum Mode {
    ADVISE,
    AUTOMATIC
  }

  @Mixin ConfigFile config;

  @Option(
      names = "--state-dir",
      required = true,
      paramLabel = "DIR",
      description = "Holds the embedded ZooKeeper's data.")
  Path stateDirectory;

  @Option(
      names = "--listen",
      required = true,
      paramLabel = "HOST:PORT",
      description = "Where agents and operators call.")
  Endpoint.Tcp listen;

  @Option(
      names = "--advertise",
      paramLabel = "HOST:PORT",
      description = "The address to give out, if others cannot dial --listen.")
  Endpoint.@Nullable Tcp advertise;

  @Option(names = "--zookeeper", paramLabel = "HOSTS", description = "An ensemble to use.")
  @Nullable String zooKeeper;

  @Option(
      names = "--embedded-zookeeper",
      paramLabel = "HOST:PORT",
      description = "Run a ZooKeeper server here instead.")
  Endpoint.@Nullable Tcp embeddedZooKeeper;

  @Option(
      names = "--tls-dir",
      paramLabel = "DIR",
      description = "Certificates with the role admin, from `certs issue`.")
  @Nullable Path tlsDirectory;

  @Option(names = "--insecure", description = "No TLS: anyone who can connect may do anything.")
  boolean insecure;

  @Option(
      names = "--zookeeper-plaintext",
      description = "With --tls-dir, use ZooKeeper's passwords but not TLS.")
  boolean zooKeeperPlaintext;

  @Option(
      names = "--http",
      paramLabel = "HOST:PORT",
      description = "Serve the dashboard and /metrics here.")
  Endpoint.@Nullable Tcp http;

  @Option(
      names = "--dashboard-password-file",
      paramLabel = "FILE",
      description = "Holds the dashboard's password. Without it, only this machine is served.")
  @Nullable Path dashboardPasswordFile;

  @Option(
      names = "--mode",
      paramLabel = "advise|automatic",
      defaultValue = "advise",
      description = "Whether overloads move VMs unasked.")
  Mode mode;

  @Option(
      names = "--threshold",
      paramLabel = "PERCENT",
      defaultValue = "90%",
      converter = Percentages.class,
      description = "A host is overloaded when demand passes this share of its flash.")
  Threshold threshold;

  @Option(
      names = "--overload-windows",
      paramLabel = "N",
      defaultValue = "3",
      description = "How many demand windows an overload must last.")
  int windows;

  @Option(
      names = "--max-moves",
      paramLabel = "N",
      defaultValue = "2",
      description = "How many moves may run at once.")
  int maxMoves;

  @Option(
      names = "--cool-down",
      paramLabel = "DURATION",
      defaultValue = "1h",
      description = "How long a VM stays put after a move.")
  Duration coolDown;

  @Option(
      names = "--back-off",
      paramLabel = "DURATION",
      defaultValue = "1m",
      description = "The pause after a failed move. It doubles with each failure, six times.")
  Duration backOff;

  @Option(
      names = "--move-timeout",
      paramLabel = "DURATION",
      defaultValue = "30m",
      description = "A live migration that takes longer is aborted.")
  Duration moveTimeout;

  @Option(
      names = "--report-interval",
      paramLabel = "DURATION",
      defaultValue = "5s",
      description = "How often agents report, and the leader plans.")
  Duration reportInterval;

  @Option(
      names = "--session-timeout",
      paramLabel = "DURATION",
      defaultValue = "10s",
      description = "How long a leader may go unheard before another takes over.")
  Duration sessionTimeout;

  @Override
  public Integer call() throws IOException {
    CoordinatorSettings settings;
    Security security;
    try {
      settings = settings();
      security = Security.choose(tlsDirectory, insecure);
    } catch (IllegalArgumentException e) {
      throw misuse(e.getMessage());
    }
    try (security) {
      Coordinator coordinator = Coordinator.start(settings, security);
      Daemon.serve(
          out(),
          "coordinator on %s with ZooKeeper at %s ready"
              .formatted(coordinator.address(), coordinator.zooKeeperHosts()),
          coordinator);
    }
    return 0;
  }

  private CoordinatorSettings settings() {
    return new CoordinatorSettings(
        stateDirectory,
        listen,
        advertise,
        http,
        dashboardPasswordFile,
        zooKeeper,
        embeddedZooKeeper,
        zooKeeperPlaintext,
        sessionTimeout,
        reportInterval,
        new BalancePolicy(
            mode == Mode.AUTOMATIC, threshold, windows, coolDown, backOff, maxMoves, moveTimeout));
  }
}
