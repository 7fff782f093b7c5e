package io.flashfleet.chaos.agent;

import static io.flashfleet.chaos.agent.Disks.HOLD_DIRTY;
import static io.flashfleet.chaos.agent.Disks.assertRefused;
import static io.flashfleet.chaos.agent.Disks.assertSame;
import static io.flashfleet.chaos.agent.Disks.awaitNoClient;
import static io.flashfleet.chaos.agent.Disks.io;
import static io.flashfleet.chaos.agent.Disks.randomImage;
import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import io.flashfleet.chaos.AgentProcess;
import io.flashfleet.migration.registry.EmbeddedZooKeeper;
import io.flashfleet.migration.registry.ZooKeeperAccess;
import io.flashfleet.migration.transport.Endpoint;
import io.flashfleet.migration.transport.Security;
import io.flashfleet.v1.Disk;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.io.TempDir;

/** The commands that move a disk between two agent processes. */
@Timeout(120)
class MoveIT {
  @TempDir static Path dir;
  private static EmbeddedZooKeeper zookeeper;
  private static AgentProcess a;
  private static AgentProcess b;

  @BeforeAll
  static void start() throws IOException {
    zookeeper =
        EmbeddedZooKeeper.start(
            dir.resolve("zookeeper"),
            Endpoint.tcp("127.0.0.1:0"),
            ZooKeeperAccess.of(Security.insecure(), false));
    a = AgentProcess.in(dir, "a").fleet(zookeeper.hosts()).start();
    b = AgentProcess.in(dir, "b").fleet(zookeeper.hosts()).start();
    // An answer from ZooKeeper comes after each agent's announcement of itself.
    assertRefused(a.attempt("disk", "expect", "none"), "none");
    assertRefused(b.attempt("disk", "expect", "none"), "none");
  }

  @AfterAll
  static void stop() throws Exception {
    for (AutoCloseable process : new AutoCloseable[] {a, b, zookeeper}) {
      if (process != null) {
        process.close();
      }
    }
  }

  @Test
  void aDiskMovesThereAndBackWithItsCache() throws IOException {
    Path image = randomImage(dir.resolve("vm.raw"), 8);
    Path model = Files.copy(image, dir.resolve("model.raw"));
    String[] onA = {"write -P 1 0 2M", "read 4M 1M", "read 4M 1M", "read 4M 1M"};
    io(a.attach("vm", image, HOLD_DIRTY), onA);
    io(model, onA);
    assertRefused(b.attempt("disk", "attach", "vm", "--image", image, "--format", "raw"), "in use");
    awaitNoClient(a, "vm");
    assertRefused(a.attempt("disk", "move", "vm", "--to", "nobody"), "nobody");

    a.cli("disk", "move", "vm", "--to", "b");
    assertThat(b.cli("migration", "watch", "vm")).contains("vm moved from a to b");
    io(b.nbdUri("vm"), "read -P 1 0 2M", "read 4M 1M");
    Disk moved = b.disk("vm");
    assertThat(moved.getOwner()).isEqualTo("b");
    assertThat(moved.getEpoch()).isEqualTo(2);
    assertThat(moved.getDirtyBytes()).isEqualTo(2 << 20);
    assertThat(moved.getReadMissBytes()).isZero();

    io(b.nbdUri("vm"), "write -P 2 1M 4M");
    io(model, "write -P 2 1M 4M");
    awaitNoClient(b, "vm");
    b.cli("disk", "move", "vm", "--to", "a");
    assertSame(a.nbdUri("vm"), model);
    awaitNoClient(a, "vm");
    a.cli("disk", "detach", "vm");
    assertThat(Files.mismatch(image, model)).isEqualTo(-1);
  }

  @Test
  void aFormerOwnerPointsToThePresentOneUntilTheDiskIsDetached() throws IOException {
    Path image = randomImage(dir.resolve("gone.raw"), 1);
    a.attach("gone", image);
    a.cli("disk", "move", "gone", "--to", "b");
    await().until(() -> !a.cli("disk", "list").contains("gone"));
    assertThat(a.disk("gone").getOwner()).isEqualTo("b");
    a.cli("disk", "release", "gone");
    assertRefused(a.attempt("disk", "release", "gnoe"), "no agent has a disk gnoe");

    b.cli("disk", "detach", "gone");
    await().untilAsserted(() -> assertRefused(a.attempt("disk", "show", "gone"), "no agent has"));
    b.attach("gone", image);
    assertThat(a.disk("gone").getEpoch()).isEqualTo(b.disk("gone").getEpoch());
  }

  @Test
  void aSlowTransferIsListedAndCanBeSpedUp() throws IOException {
    io(a.attach("slow", randomImage(dir.resolve("slow.raw"), 16), HOLD_DIRTY), "write -P 1 0 16M");
    awaitNoClient(a, "slow");
    a.cli("disk", "move", "slow", "--to", "b", "--strategy", "dirty", "--rate", "64K/s");

    assertThat(b.cli("migration", "list"))
        .containsPattern("slow +a +b +dirty +dirty .* 64.0 KiB/s");
    assertThat(b.disk("slow").getRemoteDirtyBytes()).isPositive();
    assertThat(b.metrics()).contains("flashfleet_migration_remaining_bytes{");

    b.cli("migration", "set-rate", "1G");
    b.cli("migration", "set-rate", "slow", "0");
    assertThat(b.cli("migration", "watch", "slow", "--json")).contains("\"phase\": \"done\"");
    assertThat(b.cli("migration", "list")).contains("whole host: 1.0 GiB/s");
    assertThat(b.disk("slow").getRemoteDirtyBytes()).isZero();
    io(b.nbdUri("slow"), "read -P 1 0 16M");
  }

  @Test
  void anExpectedDiskIsCancelledOrHandedOver() throws IOException {
    io(a.attach("live", randomImage(dir.resolve("live.raw"), 4), HOLD_DIRTY), "write -P 1 0 1M");
    try (Background _ = Background.start("qemu-io", "-f", "raw", a.nbdUri("live"))) {
      await().until(() -> a.disk("live").getClients() > 0);
      assertRefused(a.attempt("disk", "move", "live", "--to", "b"), "live");

      b.cli("disk", "expect", "live");
      io(b.nbdUri("live"), "read -P 1 0 1M");
      await().until(() -> b.disk("live").getClients() == 0);
      b.cli("migration", "cancel", "live");
      assertThat(b.cli("disk", "list")).doesNotContain("live");
      b.cli("disk", "release", "live");
      assertThat(a.disk("live").getOwner()).isEqualTo("a");
      io(a.nbdUri("live"), "write -P 2 0 4k");
      b.cli("disk", "expect", "live");
    }
    a.cli("disk", "release", "live");
    await().until(() -> b.disk("live").getOwner().equals("b"));
    io(b.nbdUri("live"), "read -P 2 0 4k", "read -P 1 4k 1020k");
  }
}
