package io.flashfleet.cli.doctor;

import static io.flashfleet.cli.doctor.Finding.Check.CERTIFICATES;
import static io.flashfleet.cli.doctor.Finding.Check.LISTEN;
import static io.flashfleet.cli.doctor.Finding.Check.ZOOKEEPER;

import io.flashfleet.cli.frame.Failures;
import io.flashfleet.migration.transport.CertificateAuthority;
import io.flashfleet.migration.transport.Endpoint;
import io.flashfleet.migration.transport.Security;
import io.flashfleet.v1.AgentStatus;
import java.io.IOException;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.net.Socket;
import java.net.UnknownHostException;
import java.nio.file.Path;
import java.time.Duration;
import java.time.Instant;
import java.util.List;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/** Whether the host can take part in a fleet. */
final class FleetChecks {
  private static final Duration RENEW_WITHIN = Duration.ofDays(30);
  private static final int CONNECT_TIMEOUT_MS = 3000;
  private static final Duration POLL = Duration.ofMillis(200);

  /** The agent on this host. */
  interface Agent {
    AgentStatus status() throws IOException;
  }

  private FleetChecks() {}

  static Finding certificates(@Nullable Path directory, @Nullable String agentName) {
    if (directory == null) {
      return CERTIFICATES.skipped("no tls-dir is given");
    }
    String remedy = "Run `flashfleet certs issue`, and copy its files to " + directory + ".";
    try (var _ = Security.load(directory)) {
      CertificateAuthority.Summary summary = CertificateAuthority.describe(directory);
      String holder = summary.holder().name();
      if (agentName != null && !agentName.equals(holder)) {
        return CERTIFICATES.failed(
            "issued to " + holder + ", but the agent is " + agentName, remedy);
      }
      String detail = "issued to " + holder + ", until " + summary.expires();
      return summary.expires().isBefore(Instant.now().plus(RENEW_WITHIN))
          ? CERTIFICATES.warning(detail, remedy)
          : CERTIFICATES.ok(detail);
    } catch (IOException e) {
      return CERTIFICATES.failed(Failures.describe(e), remedy);
    }
  }

  /** Debian's installer gives a host's own name a loopback address, which is easy to miss. */
  static Finding listen(@Nullable String address) {
    if (address == null) {
      return LISTEN.skipped("no address is given");
    }
    String remedy = "Set listen to this host's IP address, or to 0.0.0.0:PORT with advertise.";
    try {
      InetAddress bound = InetAddress.getByName(Endpoint.tcp(address).host());
      return bound.isLoopbackAddress()
          ? LISTEN.warning(
              "%s is on loopback (%s), so other hosts cannot reach it"
                  .formatted(address, bound.getHostAddress()),
              remedy)
          : LISTEN.ok(address);
    } catch (UnknownHostException | IllegalArgumentException e) {
      return LISTEN.failed(address + " is not an address of this host", remedy);
    }
  }

  /** Polls the agent until it has reached ZooKeeper, which takes a moment after it starts. */
  static AgentStatus onceConnected(Agent agent, Duration timeout)
      throws IOException, InterruptedException {
    long deadlineNs = System.nanoTime() + timeout.toNanos();
    AgentStatus status = agent.status();
    while (!status.getZookeeperConnected() && System.nanoTime() - deadlineNs < 0) {
      Thread.sleep(POLL);
      status = agent.status();
    }
    return status;
  }

  /** Only tests ZooKeeper's port, because opening a session could rewrite the fleet's ACLs. */
  static Finding zooKeeper(@Nullable AgentStatus agent, @Nullable String hosts) {
    if (agent != null && agent.getZookeeperConnected()) {
      return ZOOKEEPER.ok("the agent is connected");
    }
    List<String> silent =
        hosts == null
            ? List.of()
            : Stream.of(hosts.replaceFirst("/.*", "").split(","))
                .filter(host -> !listens(host))
                .toList();
    if (!silent.isEmpty()) {
      return ZOOKEEPER.failed(
          "nothing answers at " + String.join(", ", silent),
          "Start ZooKeeper, or mend the address or the firewall.");
    }
    if (agent != null) {
      return ZOOKEEPER.failed(
          "the agent is not connected",
          "Check that the ensemble has a quorum, and that both ends agree on TLS (--zookeeper-plaintext). See the agent's log.");
    }
    return hosts == null
        ? ZOOKEEPER.skipped("no ensemble is given")
        : ZOOKEEPER.ok(hosts + " accepts connections");
  }

  private static boolean listens(String host) {
    try (Socket socket = new Socket()) {
      Endpoint.Tcp server = Endpoint.tcp(host.contains(":") ? host : host + ":2181");
      socket.connect(new InetSocketAddress(server.host(), server.port()), CONNECT_TIMEOUT_MS);
      return true;
    } catch (IOException | IllegalArgumentException e) {
      return false;
    }
  }
}
