package io.flashfleet.chaos.policy;

import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import io.flashfleet.chaos.AgentProcess;
import io.flashfleet.chaos.Flashfleet;
import io.flashfleet.migration.registry.EmbeddedZooKeeper;
import io.flashfleet.migration.registry.ZooKeeperAccess;
import io.flashfleet.migration.transport.Endpoint;
import io.flashfleet.migration.transport.Security;
import io.flashfleet.storage.Tools;
import io.flashfleet.v1.Disk;
import java.io.IOException;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** A real agent shares out its flash, and fio is the guest. */
class SharesIT {
  private static final long MIB = 1 << 20;

  /** Neither admission nor the cutoff holds anything back, so only shares can protect a disk. */
  private static final Object[] CACHE_EVERYTHING = {"--admit-after", 0, "--sequential-cutoff", 0};

  @TempDir Path directory;

  @Test
  void aBackupOfOneDiskLeavesAnothersWorkingSetCached() {
    assertThat(missedAfterBackup("demand")).isZero();
  }

  @Test
  void withoutSharesTheSameBackupEvictsIt() {
    assertThat(missedAfterBackup("none")).isGreaterThan(18 * MIB);
  }

  private long missedAfterBackup(String allocator) {
    try (AgentProcess agent = agent("--allocator", allocator, "--demand-window", "1h")) {
      attach(agent, "database", CACHE_EVERYTHING);
      attach(agent, "backup", CACHE_EVERYTHING);
      readTwice(agent, "database", 20);
      await().until(() -> agent.disk("database").getShareBytes() > 20 * MIB);
      long before = agent.disk("database").getReadMissBytes();

      fio(agent, "backup", "--rw=read", "--bs=256k", "--size=256m");
      assertThat(agent.disk("backup").getFlashWrittenBytes()).isGreaterThan(250 * MIB);
      assertThat(agent.disk("backup").getDemandBytes()).isZero();

      readTwice(agent, "database", 20);
      return agent.disk("database").getReadMissBytes() - before;
    }
  }

  @Test
  void sharesAndUseFollowAChangeInDemand() {
    try (AgentProcess agent = agent("--demand-window", "1s")) {
      attach(agent, "first");
      attach(agent, "second");
      loadUntilSharedOut(agent, "first", "second");
      loadUntilSharedOut(agent, "second", "first");
    }
  }

  private static void loadUntilSharedOut(AgentProcess agent, String large, String small) {
    await()
        .atMost(Duration.ofSeconds(60))
        .pollInterval(Duration.ofMillis(1))
        .untilAsserted(
            () -> {
              readTwice(agent, small, 2);
              readTwice(agent, large, 22);
              Disk disk = agent.disk(large);
              assertThat(disk.getDemandBytes()).isGreaterThan(12 * MIB);
              assertThat(disk.getUsedBytes()).isGreaterThan(20 * MIB);
              assertThat(disk.getShareBytes()).isGreaterThan(3 * agent.disk(small).getShareBytes());
            });
  }

  @Test
  void boundsAreShownAndWithTheDemandOutlastARestart() {
    String http = "127.0.0.1:" + Flashfleet.freePort();
    try (AgentProcess agent = agent("--demand-window", "1h", "--http", http)) {
      attach(agent, "disk", "--min-share", "2M", "--max-share", "4M", "--weight", 300);
      assertThat(agent.attempt("disk", "set", "disk", "--min-share", "5M").err())
          .contains("above the maximum");
      readTwice(agent, "disk", 8);

      agent.stop();
      agent.start();

      await().until(() -> agent.disk("disk").getDemandBytes() == 8 * MIB);
      assertThat(agent.disk("disk").getUsedBytes()).isBetween(3 * MIB, 4 * MIB);
      assertThat(agent.cli("disk", "show", "disk"))
          .contains("4.0 MiB (minimum 2.0 MiB, maximum 4.0 MiB, weight 300)");
      assertThat(agent.metrics())
          .contains("flashfleet_disk_demand_bytes{disk=\"disk\"} 8388608")
          .contains("flashfleet_disk_share_bytes{disk=\"disk\"} 4194304");
    }
  }

  @Test
  void theDemandAndTheBoundsTravelWithAMove() throws IOException {
    ZooKeeperAccess access = ZooKeeperAccess.of(Security.insecure(), false);
    try (EmbeddedZooKeeper zookeeper =
            EmbeddedZooKeeper.start(
                directory.resolve("zookeeper"), Endpoint.tcp("127.0.0.1:0"), access);
        AgentProcess source = host("a").fleet(zookeeper.hosts()).start();
        AgentProcess destination = host("b").fleet(zookeeper.hosts()).start()) {
      attach(source, "disk", "--weight", 300);
      readTwice(source, "disk", 6);
      await().until(() -> source.disk("disk").getClients() == 0);

      source.cli("disk", "move", "disk", "--to", "b");

      await().until(() -> destination.disk("disk").getUsedBytes() == 6 * MIB);
      assertThat(destination.disk("disk").getDemandBytes()).isEqualTo(6 * MIB);
      assertThat(destination.disk("disk").getWeight()).isEqualTo(300);
    }
  }

  private AgentProcess host(String name) {
    return AgentProcess.in(directory, name).imageRoot(directory).flashSize("32M");
  }

  private AgentProcess agent(Object... flags) {
    return host("a").flags(flags).start();
  }

  private void attach(AgentProcess agent, String disk, Object... options) {
    Path image = directory.resolve(disk + ".raw");
    Tools.run("qemu-img", "create", "-f", "raw", image, "256M");
    agent.attach(disk, image, options);
  }

  private static void readTwice(AgentProcess agent, String disk, int mebibytes) {
    fio(agent, disk, "--rw=randread", "--bs=64k", "--size=" + mebibytes + "m", "--loops=2");
  }

  private static void fio(AgentProcess agent, String disk, String... options) {
    List<String> command =
        new ArrayList<>(
            List.of("fio", "--name=guest", "--ioengine=nbd", "--uri=" + agent.nbdUri(disk)));
    command.addAll(List.of(options));
    Tools.run(command.toArray());
  }
}
