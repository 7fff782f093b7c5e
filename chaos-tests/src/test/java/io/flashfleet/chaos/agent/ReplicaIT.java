package io.flashfleet.chaos.agent;

import static io.flashfleet.chaos.agent.Disks.HOLD_DIRTY;
import static io.flashfleet.chaos.agent.Disks.assertRefused;
import static io.flashfleet.chaos.agent.Disks.assertSame;
import static io.flashfleet.chaos.agent.Disks.awaitNoClient;
import static io.flashfleet.chaos.agent.Disks.io;
import static io.flashfleet.chaos.agent.Disks.randomImage;
import static java.nio.file.StandardOpenOption.WRITE;
import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import io.flashfleet.chaos.AgentProcess;
import io.flashfleet.migration.registry.EmbeddedZooKeeper;
import io.flashfleet.migration.registry.ZooKeeperAccess;
import io.flashfleet.migration.transport.Endpoint;
import io.flashfleet.migration.transport.Security;
import io.flashfleet.v1.Disk;
import io.flashfleet.v1.Disk.Protection;
import io.flashfleet.v1.GetStatusRequest;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.nio.channels.FileChannel;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.Arrays;
import org.awaitility.core.ThrowingRunnable;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.Timeout;
import org.junit.jupiter.api.io.TempDir;

/** The life of a replica among three agent processes, two of which share a rack. */
@Timeout(240)
class ReplicaIT {
  private static final int BLOCK_BYTES = 4096;

  @TempDir Path dir;

  @Test
  void aReplicaMendsIsTrimmedFollowsAMoveAndIsMissed() throws Exception {
    Path image = randomImage(dir.resolve("vm.raw"), 8);
    Path model = Files.copy(image, dir.resolve("model.raw"));
    try (var zookeeper =
            EmbeddedZooKeeper.start(
                dir.resolve("zookeeper"),
                Endpoint.tcp("127.0.0.1:0"),
                ZooKeeperAccess.of(Security.insecure(), false));
        var a = agent("a", "r1", zookeeper);
        var b = agent("b", "r1", zookeeper);
        var keeper = agent("keeper", "r2", zookeeper)) {
      a.attach("vm", image, HOLD_DIRTY);
      a.cli("disk", "set", "vm", "--replicas", 1);
      awaitReplica(a);
      write(a, model, "write -P 1 0 1M", "write -P 2 2M 4k", "write -P 3 3M 4k", "flush");
      assertThat(replicaBytes(keeper)).isEqualTo(a.disk("vm").getDirtyBytes()).isPositive();

      // A read meets one bad block, and that starts the scrub, which finds the other.
      spoil(a.flash(), 2);
      spoil(a.flash(), 3);
      io(a.nbdUri("vm"), "read -P 2 2M 4k");
      eventually(() -> assertThat(a.log()).contains("offset " + (3 << 20) + " was bad on flash"));
      a.cli("disk", "drain", "vm");
      assertSame(image, model);
      eventually(() -> assertThat(replicaBytes(keeper)).isZero());

      write(a, model, "write -P 4 4M 1M", "flush");
      awaitNoClient(a, "vm");
      a.cli("disk", "move", "vm", "--to", "b");
      awaitReplica(b);
      write(b, model, "write -P 5 5M 64k", "flush");
      eventually(() -> assertThat(replicaBytes(keeper)).isEqualTo(64 << 10));

      keeper.kill();
      write(b, model, "write -P 6 6M 64k", "flush");
      assertSame(image, model);
      assertThat(b.cli("status")).contains("0 of 1 replicas");
      assertThat(b.metrics()).containsPattern("flashfleet_disk_replicas_current\\{.*} 0");

      b.cli("disk", "set", "vm", "--replicas", 0);
      io(b.nbdUri("vm"), "write -P 7 7M 64k", "flush");
      b.kill();
      assertRefused(a.attempt("disk", "takeover", "vm"), "--discard-dirty", "loses every write");
      a.cli("disk", "takeover", "vm", "--fenced", "--discard-dirty");
      assertSame(a.nbdUri("vm"), model);
    }
  }

  private AgentProcess agent(String name, String rack, EmbeddedZooKeeper zookeeper) {
    return AgentProcess.in(dir, name)
        .fleet(zookeeper.hosts())
        .flags("--label", "rack=" + rack)
        .start();
  }

  private static void write(AgentProcess owner, Path model, String... commands) {
    io(owner.nbdUri("vm"), commands);
    io(model, commands);
  }

  private static long replicaBytes(AgentProcess agent) {
    return agent.admin().getStatus(GetStatusRequest.getDefaultInstance()).getReplicaBytes();
  }

  /** Damages the one block of a flash file that is filled with the pattern. */
  private static void spoil(Path flash, int pattern) throws IOException {
    byte[] block = new byte[BLOCK_BYTES];
    Arrays.fill(block, (byte) pattern);
    byte[] all = Files.readAllBytes(flash);
    int at = 0;
    while (!Arrays.equals(all, at, at + BLOCK_BYTES, block, 0, BLOCK_BYTES)) {
      at += BLOCK_BYTES;
    }
    try (FileChannel file = FileChannel.open(flash, WRITE)) {
      file.write(ByteBuffer.allocate(1), at);
      file.force(false);
    }
  }

  private static void awaitReplica(AgentProcess owner) {
    eventually(
        () -> {
          Disk disk = owner.disk("vm");
          assertThat(disk.getProtection())
              .as(disk.getProblem())
              .isEqualTo(Protection.PROTECTION_REPLICATED);
          assertThat(disk.getReplicaAgentsList()).containsExactly("keeper");
        });
  }

  private static void eventually(ThrowingRunnable assertion) {
    await().atMost(Duration.ofSeconds(60)).untilAsserted(assertion);
  }
}
