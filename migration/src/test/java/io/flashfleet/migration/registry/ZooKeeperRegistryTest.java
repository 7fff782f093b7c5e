package io.flashfleet.migration.registry;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.awaitility.Awaitility.await;

import io.flashfleet.migration.transport.Endpoint;
import io.flashfleet.migration.transport.Security;
import java.io.IOException;
import java.nio.charset.StandardCharsets;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.concurrent.Callable;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;
import java.util.stream.Stream;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

class ZooKeeperRegistryTest {
  private static final byte[] NEWER = "{\"version\":2}".getBytes(StandardCharsets.UTF_8);

  @TempDir Path directory;
  private ZooKeeperAccess access;
  private EmbeddedZooKeeper server;
  private ZooKeeperRegistry a;
  private ZooKeeperRegistry b;

  @BeforeEach
  void start() throws IOException {
    access = ZooKeeperAccess.of(Security.insecure(), false);
    server = EmbeddedZooKeeper.start(directory, Endpoint.tcp("127.0.0.1:0"), access);
    a = ZooKeeperRegistry.connect(server.hosts(), access);
    b = ZooKeeperRegistry.connect(server.hosts(), access);
  }

  @AfterEach
  void stop() {
    a.close();
    b.close();
    server.close();
  }

  @Test
  void epochsOnlyRise() throws IOException {
    assertThat(a.ownerOf("../d 1")).isEmpty();
    assertThat(a.claim("../d 1", "a")).isEqualTo(new Ownership("a", 1));
    assertThat(b.claim("../d 1", "b")).isEqualTo(new Ownership("a", 1));

    b.publish("../d 1", new Ownership("b", 3));
    assertThat(b.ownerOf("../d 1")).contains(new Ownership("b", 3));
    a.publish("../d 1", new Ownership("a", 2));
    a.retire("../d 1", 2);
    assertThat(a.ownerOf("../d 1")).contains(new Ownership("b", 3));

    b.retire("../d 1", 3);
    b.publish("../d 1", new Ownership("b", 3));
    assertThat(b.ownerOf("../d 1")).isEmpty();
    assertThat(a.claim("../d 1", "a")).isEqualTo(new Ownership("a", 4));
  }

  @Test
  void ofRacingTakeoversOneWins() throws Exception {
    Ownership seen = a.claim("disk", "lost");
    try (ExecutorService pool = Executors.newCachedThreadPool()) {
      List<Callable<Ownership>> attempts = new ArrayList<>();
      for (int i = 0; i < 8; i++) {
        Registry registry = i % 2 == 0 ? a : b;
        String agent = "agent" + i;
        attempts.add(() -> registry.takeOver("disk", seen, agent));
      }
      assertThat(pool.invokeAll(attempts).stream().map(Future::resultNow).distinct())
          .singleElement()
          .extracting(Ownership::epoch)
          .isEqualTo(2L);
    }
  }

  @Test
  void newsGivenDuringAnOutageArrivesAfterIt() throws IOException {
    var agent = new AgentInfo("a", "127.0.0.1:7400", Map.of("rack", "r1"));
    a.announce(agent);
    a.announceCoordinator("127.0.0.1:7500");
    a.claim("disk", "a");
    await().until(() -> b.isOnline("a") && b.agents().contains(agent));
    await().until(() -> b.coordinators().equals(List.of("127.0.0.1:7500")));

    Endpoint.Tcp address = Endpoint.tcp(server.hosts());
    server.close();
    await().until(() -> !a.isConnected() && !b.isConnected());
    a.publish("disk", new Ownership("b", 2));
    assertThat(b.agent("a")).contains(agent);

    server = EmbeddedZooKeeper.start(directory, address, access);
    await()
        .atMost(Duration.ofSeconds(30))
        .ignoreExceptions()
        .until(() -> b.ownerOf("disk").orElseThrow().epoch() == 2);
    a.close();
    await().until(() -> !b.isOnline("a") && b.coordinators().isEmpty());
  }

  @Test
  void aNewerFormatIsRefusedAndLeftAlone() throws Exception {
    a.claim("disk", "a");
    try (var session = session()) {
      session.call(client -> client.setData().forPath("/flashfleet/disks/disk", NEWER));
      assertThatThrownBy(() -> b.claim("disk", "b")).hasMessageContaining("format version 2");
      assertThat(session.<byte[]>call(client -> client.getData().forPath("/flashfleet/disks/disk")))
          .isEqualTo(NEWER);
    }
  }

  @Test
  void anAgentInANewerFormatHidesNoOther() throws Exception {
    List<AgentInfo> known =
        Stream.of("a", "m", "z").map(name -> new AgentInfo(name, "", Map.of())).toList();

    try (var session = session()) {
      for (String name : List.of("b", "l", "n", "y")) {
        session.call(
            client ->
                client
                    .create()
                    .creatingParentsIfNeeded()
                    .forPath("/flashfleet/agents/" + name, NEWER));
      }
    }
    known.forEach(a::announce);

    await().until(b::agents, known::equals);
  }

  private ZooKeeperSession session() throws IOException {
    return new ZooKeeperSession(
        server.hosts(), access, "/flashfleet", access.agentAcl(), Duration.ofSeconds(10));
  }

  @Test
  void aLoneAgentsRegistrySurvivesARestart(@TempDir Path own) throws IOException {
    try (Registry registry = ZooKeeperRegistry.embedded(own)) {
      registry.claim("disk", "a");
      registry.retire("disk", 1);
    }
    try (Registry registry = ZooKeeperRegistry.embedded(own)) {
      assertThat(registry.claim("disk", "a")).isEqualTo(new Ownership("a", 2));
    }
  }
}
