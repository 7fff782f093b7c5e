package io.flashfleet.chaos.packaging;

import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import io.flashfleet.chaos.DaemonProcess;
import io.flashfleet.chaos.Flashfleet;
import io.flashfleet.storage.Tools;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

class ChartIT {
  private static final String COORDINATOR =
      "ff-coordinator-0.ff-coordinator.storage.svc.cluster.local";
  private static final String ZOOKEEPER = "ff-zookeeper-0.ff-zookeeper.storage.svc.cluster.local";

  @TempDir Path dir;

  @Test
  void theChartPassesLintAndNamesThisVersion() throws IOException {
    Tools.run("helm", "lint", "--strict", Release.CHART);

    Release release = Release.render(dir, "{}");
    String version = Tools.run("dpkg-deb", "--field", Packages.deb(), "Version").strip();
    assertThat(release.get("DaemonSet/ff-agent").findValuesAsText("image"))
        .containsOnly("flashfleet:" + version);
    assertThat(release.names())
        .contains("PodDisruptionBudget/ff-zookeeper", "PodDisruptionBudget/ff-coordinator")
        .noneMatch(name -> name.startsWith("ServiceMonitor"));
    assertThat(release.get("ConfigMap/ff-agent").toString()).contains("ff-zookeeper-2.");
  }

  @Test
  void theOtherChoicesRenderAConfigThatTheAgentTakes() throws IOException {
    Release release =
        Release.render(
            dir,
            """
            tls: {enabled: false}
            agent:
              flash: {path: /dev/nvme0n1p2, size: ""}
              imageRoots: ["/srv/a: #b", /srv/c/]
              config: {migration-rate: 100000000, label: {rack: r1}}
            zookeeper: {external: "zk1:2181,zk2:2181"}
            serviceMonitor: {enabled: true, labels: {release: prometheus}}
            """);
    assertThat(release.names())
        .contains("ServiceMonitor/ff-agent", "ServiceMonitor/ff-coordinator")
        .noneMatch(name -> name.contains("zookeeper"));
    assertThat(release.get("DaemonSet/ff-agent").findValuesAsText("mountPath")).contains("/dev");
    Stream<String> command = new Pod(release, "DaemonSet/ff-agent", dir).command().stream();
    assertThat(Tools.run(Stream.concat(command, Stream.of("--check")).toArray()))
        .contains("zk1:2181,zk2:2181", "/srv/a: #b", "100000000", "r1");
  }

  @ParameterizedTest
  @CsvSource(
      delimiter = '|',
      textBlock =
          """
          agent: {flsh: {}}                 | flsh
          agent: {imageRoots: [images]}     | imageRoots
          agent: {flash: {size: lots}}      | size
          agent: {config: {insecure: true}} | insecure
          zookeeper: {replicas: 2}          | replicas
          """)
  void theSchemaRefusesMistakes(String values, String key) throws IOException {
    Tools.Result refusal = Release.template(dir, values);
    assertThat(refusal.err()).contains("schema", key);
    assertThat(refusal.status()).isNotZero();
  }

  @Test
  void theRenderedPodsFormAFleetOverTls() throws IOException {
    String values =
        """
        agent: {port: %d, httpPort: %d, flash: {size: 64M}, socketGroup: GROUP}
        coordinator: {port: %d, httpPort: %d, config: {report-interval: 200ms}}
        zookeeper: {port: %d, quorumPort: %d, electionPort: %d, replicas: 1}
        """
            .replace("GROUP", Tools.run("id", "-g").strip())
            .formatted(Stream.generate(Flashfleet::freePort).limit(7).toArray());
    Release release = Release.render(dir, values);
    makeSecretsAndNames();
    Pod zookeeper = new Pod(release, "StatefulSet/ff-zookeeper", dir);
    Pod coordinator = new Pod(release, "StatefulSet/ff-coordinator", dir);
    Pod agent = new Pod(release, "DaemonSet/ff-agent", dir);

    Process server =
        new ProcessBuilder(zookeeper.command())
            .redirectErrorStream(true)
            .redirectOutput(dir.resolve("zookeeper.log").toFile())
            .start();
    try (var _ = DaemonProcess.startCommand(dir.resolve("coordinator.log"), coordinator.command());
        var _ = DaemonProcess.startCommand(dir.resolve("agent.log"), agent.command())) {
      await()
          .atMost(Duration.ofSeconds(60))
          .ignoreExceptions()
          .untilAsserted(
              () -> {
                agent.assertProbesPass();
                assertThat(coordinator.exec("fleet", "status")).contains(Pod.NODE, COORDINATOR);
              });
      zookeeper.assertProbesPass();
      coordinator.assertProbesPass();
      assertThat(agent.exec("status")).containsPattern("ZooKeeper +connected");
    } finally {
      server.destroyForcibly().onExit().join();
    }
  }

  /** As docs/kubernetes.md has the operator do. */
  private void makeSecretsAndNames() throws IOException {
    Files.writeString(dir.resolve("hosts"), "127.0.0.1 localhost " + COORDINATOR + " " + ZOOKEEPER);
    Flashfleet.attemptHere("certs", "init", "--ca-dir", dir.resolve("ca"));
    issue("coordinator", "admin", COORDINATOR, "flashfleet-coordinator-tls");
    issue("zookeeper", "agent", ZOOKEEPER, "flashfleet-zookeeper-tls");
    Path agents = issue(Pod.NODE, "agent", "127.0.0.1", "flashfleet-agent-tls");
    Files.move(agents.resolve("identity.pem"), agents.resolve("node-" + Pod.NODE + ".pem"));
  }

  private Path issue(String name, String role, String host, String secret) {
    Path out = dir.resolve(secret);
    String ca = "--ca-dir=" + dir.resolve("ca");
    Tools.Result issued =
        Flashfleet.attemptHere(
            "certs", "issue", name, "--role=" + role, "--host=" + host, ca, "--out=" + out);
    assertThat(issued.status()).as(issued.err()).isZero();
    return out;
  }
}
