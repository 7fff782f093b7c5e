package io.flashfleet.chaos.boot;

import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import io.flashfleet.chaos.AgentProcess;
import io.flashfleet.chaos.DaemonProcess;
import io.flashfleet.chaos.Flashfleet;
import io.flashfleet.storage.Tools;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** Boot caches as an operator meets them, in real agents under a real coordinator. */
class BootCacheIT {
  private static final String[] BOOT = {"read -P 7 0 1M", "read -P 7 8M 1M"};

  @Test
  void aRecordedBootWarmsAnotherHostAndDrawsPlacementUntilTheBaseChanges(@TempDir Path temporary)
      throws Exception {
    Path dir = temporary.toRealPath();
    Path base = dir.resolve("base.qcow2");
    Tools.run("qemu-img", "create", "-f", "qcow2", base, "16M");
    Tools.run("qemu-io", "-c", "write -P 7 0 16M", base);
    String zookeeper = "127.0.0.1:" + Flashfleet.freePort();
    String coordinator = "127.0.0.1:" + Flashfleet.freePort();
    Object[] flags = {
      "--boot-cache-size=64M", "--boot-cache-quiet=1h", "--boot-cache-peer-timeout=30s"
    };
    try (var _ =
            DaemonProcess.start(
                dir.resolve("log"),
                List.of(),
                "coordinator",
                "--state-dir=" + dir.resolve("coordinator"),
                "--listen=" + coordinator,
                "--embedded-zookeeper=" + zookeeper,
                "--insecure",
                "--report-interval=200ms");
        AgentProcess a = AgentProcess.in(dir, "a").fleet(zookeeper).flags(flags).start();
        AgentProcess b = AgentProcess.in(dir, "b").fleet(zookeeper).flags(flags).start()) {
      assertThat(a.attempt("boot-cache", "prewarm", base, "--format=qcow2").err())
          .contains("boot a clone");

      // Flash has the boot's blocks by now, and must not hide them from a fresh recording.
      bootClone(b, "first", base, BOOT);
      assertThat(b.attempt("boot-cache", "record", base, "--format=qcow2").err())
          .contains("detach them");
      b.cli("disk", "detach", "first");
      awaitSealed(b);
      prewarm(a, b, base);
      b.cli("boot-cache", "record", base, "--format=qcow2");
      bootClone(b, "second", base, BOOT);
      b.cli("disk", "detach", "second");
      awaitSealed(b);

      Path exported = dir.resolve("boot.qcow2");
      assertThat(b.cli("boot-cache", "export", base, exported)).contains("Wrote 2");
      Tools.run("qemu-img", "compare", exported, base);
      assertThat(a.cli("boot-cache", "import", exported)).contains("Imported 2");
      String before = metric(a, "backend_read_bytes_total");
      bootClone(a, "third", base, BOOT);
      assertThat(metric(a, "backend_read_bytes_total")).isEqualTo(before);
      assertThat(metric(a, "local_read_bytes_total")).isNotEqualTo("0.0");
      a.cli("disk", "detach", "third");

      a.cli("boot-cache", "drop", base);
      await()
          .atMost(Duration.ofSeconds(60))
          .untilAsserted(
              () ->
                  assertThat(
                          Flashfleet.attemptHere(
                                  "place",
                                  "--coordinator",
                                  coordinator,
                                  "--insecure",
                                  "--base",
                                  base,
                                  "--count=2")
                              .out())
                      .isEqualTo("b\nb\n"));

      Tools.run("qemu-io", "-c", "write -P 9 0 1M", base);
      bootClone(a, "fourth", base, "read -P 9 0 1M");
      bootClone(b, "fifth", base, "read -P 9 0 1M");
    }
  }

  private static void bootClone(AgentProcess agent, String name, Path base, String... reads) {
    Path clone = base.resolveSibling(name + ".qcow2");
    Tools.run("qemu-img", "create", "-f", "qcow2", "-F", "qcow2", "-b", base, clone);
    String uri = agent.attach(name, clone, "--format", "qcow2");
    for (String read : reads) {
      assertThat(Tools.run("qemu-io", "-r", "-f", "raw", "-c", read, uri)).doesNotContain("failed");
    }
    await().until(() -> agent.disk(name).getClients() == 0);
  }

  private static void awaitSealed(AgentProcess agent) {
    await()
        .atMost(Duration.ofSeconds(60))
        .until(() -> agent.cli("boot-cache", "list").contains("sealed"));
  }

  private static void prewarm(AgentProcess cold, AgentProcess warm, Path base) {
    Tools.Result result =
        warm.attempt(
            "boot-cache", "prewarm", base, "--format=qcow2", "--hosts", cold.name() + ",nobody");
    assertThat(result.out()).startsWith(cold.name() + "  warm");
    assertThat(result.err()).contains("nobody is still cold");
    assertThat(result.status()).isEqualTo(1);
    awaitSealed(cold);
  }

  private static String metric(AgentProcess agent, String name) {
    String series = "flashfleet_boot_cache_" + name + " ";
    return agent
        .metrics()
        .lines()
        .filter(line -> line.startsWith(series))
        .findFirst()
        .orElseThrow()
        .substring(series.length());
  }
}
