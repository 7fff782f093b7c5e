package io.flashfleet.cli.fleet;

import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import com.fasterxml.jackson.databind.JsonNode;
import io.flashfleet.cli.Cli;
import io.flashfleet.coordinator.Coordinator;
import io.flashfleet.coordinator.CoordinatorSettings;
import io.flashfleet.coordinator.leader.BalancePolicy;
import io.flashfleet.coordinator.plan.Threshold;
import io.flashfleet.migration.registry.EmbeddedZooKeeper;
import io.flashfleet.migration.registry.Ownership;
import io.flashfleet.migration.registry.ZooKeeperAccess;
import io.flashfleet.migration.transport.Endpoint;
import io.flashfleet.migration.transport.Security;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.stream.Stream;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** The commands against two real coordinators on a real ZooKeeper. All go to the follower. */
class FleetCommandsTest {
  private static final Duration PATIENCE = Duration.ofSeconds(30);

  @TempDir Path directory;
  private final Map<String, PretendAgent> agents = new ConcurrentHashMap<>();
  private EmbeddedZooKeeper zooKeeper;
  private Coordinator leader;
  private Coordinator follower;

  @BeforeEach
  void start() throws IOException {
    ZooKeeperAccess access = ZooKeeperAccess.of(Security.insecure(), false);
    zooKeeper =
        EmbeddedZooKeeper.start(directory.resolve("zk"), Endpoint.tcp("127.0.0.1:0"), access);
    leader = coordinator("first");
    Cli.attempt("--coordinator", leader.address(), "events").text();
    follower = coordinator("second");
    for (String name : List.of("a", "b", "c")) {
      agents.put(name, new PretendAgent(name, directory, zooKeeper.hosts(), agents));
    }
    agents.get("a").demands.putAll(Map.of("db", 55L, "web", 40L));
    agents.get("c").demands.put("mail", 20L);
    await()
        .atMost(PATIENCE)
        .until(
            () ->
                cli("plan").text().contains("web")
                    && cli("fleet", "status", "--vms").text().contains("mail")
                    && cli("place").text().equals("b\n"));
  }

  @AfterEach
  void stop() throws IOException {
    for (PretendAgent agent : agents.values()) {
      agent.close();
    }
    follower.close();
    leader.close();
    zooKeeper.close();
  }

  @Test
  void aPlanOutlivesTheLeaderThatStartedIt() throws IOException {
    assertThat(cli("rebalance").text()).contains("a is at 95%, over 90%; b will be at 40%");
    await().atMost(PATIENCE).until(() -> !agents.get("a").moved.isEmpty());
    leader.close();
    JsonNode status = cli("fleet", "status", "--json").json();
    assertThat(status.get("leader").asText()).isEqualTo(follower.address());
    assertThat(status.at("/moves/0/state").asText()).isEqualTo("running");

    agents.get("a").migrations.release(9);
    await().atMost(PATIENCE).until(() -> cli("events").text().contains("Moved web from a to b"));
    assertThat(agents.get("a").moved).containsExactly("web");
    assertThat(cli("events", "--json").json().findValuesAsText("kind"))
        .containsOnlyOnce("move-started", "move-done");
    assertThat(cli("plan").text()).startsWith("No host needs a move");
  }

  @Test
  void pinsAndCordonsSteerPlansPlacementsAndEvacuations() throws IOException {
    cli("vm", "pin", "web").text();
    cli("host", "cordon", "b").text();
    JsonNode moves = cli("plan", "--json").json().get("moves");
    assertThat(moves.findValuesAsText("vm")).containsExactly("db");
    assertThat(moves.findValuesAsText("to")).containsExactly("c");
    Path saved = directory.resolve("fleet.json");
    Files.writeString(saved, cli("fleet", "status", "--vms", "--json").text());
    assertThat(cli("plan", "--from", saved, "--json").json().get("moves")).isEqualTo(moves);
    assertThat(cli("place").text()).isEqualTo("c\n");

    cli("host", "uncordon", "b").text();
    assertThat(cli("place").text()).isEqualTo("b\n");
    assertThat(cli("place", "--base", "/images/c").text()).isEqualTo("c\n");
    Path relative = Path.of("").toAbsolutePath().relativize(Path.of("/images/c"));
    assertThat(cli("place", "--base", relative).text()).isEqualTo("c\n");
    assertThat(cli("place", "--demand", "91").failure(1)).contains("nothing fits");
    assertThat(cli("host", "cordon", "z").failure(1)).contains("does not know 'z'");
    assertThat(cli("vm", "pin", "wbe").failure(1)).contains("no host reports a VM named wbe");

    agents.get("a").migrations.release(9);
    assertThat(cli("host", "evacuate", "a", "--wait").failure(1)).contains("web is pinned");
    cli("vm", "unpin", "web").text();
    assertThat(cli("host", "evacuate", "a", "--wait").text()).contains("a holds no disks");
    assertThat(agents.get("a").moved).containsExactly("db", "web");
    assertThat(cli("fleet", "history", "--vm", "db").text()).contains("55 B");
  }

  @Test
  void diskCommandsReachTheOwner() throws IOException {
    agents.get("b").registry.claim("data", "b");
    assertThat(disk("show", "data", "--json").json().get("owner").asText()).isEqualTo("b");
    agents.get("c").registry.takeOver("data", new Ownership("b", 1), "c");
    assertThat(disk("show", "data", "--json").json().get("owner").asText()).isEqualTo("c");
    await()
        .untilAsserted(
            () -> assertThat(disk("list").text()).contains("a-disk", "b-disk", "c-disk"));
    assertThat(disk("show", "nope").failure(1)).contains("no agent owns a disk named nope");
    assertThat(disk("expect", "data").failure(1)).contains("this is a coordinator");

    agents.remove("c").close();
    assertThat(disk("show", "data").failure(1)).contains("cannot reach agent c at 127.0.0.1:");
  }

  private Coordinator coordinator(String name) throws IOException {
    Duration hour = Duration.ofHours(1);
    return Coordinator.start(
        new CoordinatorSettings(
            directory.resolve(name),
            Endpoint.tcp("127.0.0.1:0"),
            null,
            null,
            null,
            zooKeeper.hosts(),
            null,
            false,
            PATIENCE,
            Duration.ofMillis(100),
            new BalancePolicy(false, Threshold.DEFAULT, 3, hour, hour, 2, hour)),
        Security.insecure());
  }

  private Cli cli(Object... words) {
    return Cli.attempt(
        Stream.concat(Stream.of("--coordinator", follower.address()), Stream.of(words)).toArray());
  }

  private Cli disk(Object... words) {
    return Cli.attempt(
        Stream.concat(Stream.of("--agent", follower.address(), "disk"), Stream.of(words))
            .toArray());
  }
}
