package io.flashfleet.chaos.agent;

import static io.flashfleet.chaos.agent.Disks.HOLD_DIRTY;
import static io.flashfleet.chaos.agent.Disks.assertRefused;
import static io.flashfleet.chaos.agent.Disks.assertSame;
import static io.flashfleet.chaos.agent.Disks.attemptIo;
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
import io.flashfleet.v1.Disk.Protection;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.io.TempDir;

/** Replicas and takeovers between two agent processes, judged by qemu-io and qemu-img. */
@Timeout(180)
class TakeoverIT {
  @TempDir Path dir;

  @Test
  void flushedWritesOutliveTheirHost() throws Exception {
    Path image = randomImage(dir.resolve("vm.raw"), 8);
    Path model = Files.copy(image, dir.resolve("model.raw"));
    try (var zookeeper =
            EmbeddedZooKeeper.start(
                dir.resolve("zookeeper"),
                Endpoint.tcp("127.0.0.1:0"),
                ZooKeeperAccess.of(Security.insecure(), false));
        var a = AgentProcess.in(dir, "a").fleet(zookeeper.hosts()).start();
        var b = AgentProcess.in(dir, "b").fleet(zookeeper.hosts()).start()) {
      a.attach("vm", image, HOLD_DIRTY);
      assertRefused(a.attempt("disk", "set", "vm", "--replicas", 3), "0, 1 or 2");
      a.cli("disk", "set", "vm", "--replicas", 1, "--journal", "device", "--journal-size", "8M");
      awaitProtection(a, "vm", Protection.PROTECTION_REPLICATED);
      awaitProtection(a, "vm.journal", Protection.PROTECTION_REPLICATED);
      assertThat(a.cli("disk", "show", "vm")).contains("1 of 1, on b");
      String[] writes = {"write -P 1 0 3M", "write -P 2 4197888 1536", "write -z 1M 64k", "flush"};
      io(a.nbdUri("vm"), writes);
      io(model, writes);
      io(a.nbdUri("vm.journal"), "write -P 7 0 64k", "flush");
      assertThat(a.disk("vm").getDirtyBytes()).isGreaterThan(2 << 20);
      assertRefused(b.attempt("disk", "takeover", "vm"), "locked", "--fenced");
      assertRefused(b.attempt("disk", "takeover", "none"), "no agent has a disk none");

      a.kill();
      assertThat(b.cli("disk", "takeover", "vm")).contains("Agent b owns vm");
      assertSame(b.nbdUri("vm"), model);
      io(b.nbdUri("vm.journal"), "read -P 7 0 64k");
      assertThat(b.disk("vm").getProblem()).contains("0 of 1 replicas", "writes through");
      io(b.nbdUri("vm"), "write -P 3 0 1M", "flush");
      io(model, "write -P 3 0 1M");
      assertThat(b.disk("vm").getDirtyBytes()).isZero();

      a.start();
      assertRefused(a.attempt("disk", "show", "vm"), "there is no disk vm");
      awaitProtection(b, "vm", Protection.PROTECTION_REPLICATED);
      io(b.nbdUri("vm"), "write -P 4 5M 1M", "flush");
      io(model, "write -P 4 5M 1M");

      // The word of an operator passes over a lock, and the replica then stops the former owner.
      a.cli("disk", "takeover", "vm", "--fenced");
      assertThat(attemptIo(b.nbdUri("vm"), "write -P 5 6M 4k", "flush").status()).isNotZero();
      await().atMost(Duration.ofSeconds(60)).until(() -> !b.cli("disk", "list").contains("vm"));
      awaitNoClient(a, "vm");
      a.cli("disk", "detach", "vm");
      assertSame(image, model);
      assertThat(dir.resolve(".vm.raw.flashfleet-replicas")).doesNotExist();
    }
  }

  private static void awaitProtection(AgentProcess agent, String name, Protection protection) {
    await()
        .atMost(Duration.ofSeconds(60))
        .untilAsserted(
            () -> {
              Disk disk = agent.disk(name);
              assertThat(disk.getProtection()).as(disk.getProblem()).isEqualTo(protection);
            });
  }
}
