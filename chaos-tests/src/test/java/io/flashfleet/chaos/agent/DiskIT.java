package io.flashfleet.chaos.agent;

import static io.flashfleet.chaos.agent.Disks.HOLD_DIRTY;
import static io.flashfleet.chaos.agent.Disks.assertRefused;
import static io.flashfleet.chaos.agent.Disks.assertSame;
import static io.flashfleet.chaos.agent.Disks.awaitNoClient;
import static io.flashfleet.chaos.agent.Disks.io;
import static io.flashfleet.chaos.agent.Disks.randomImage;
import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import com.fasterxml.jackson.databind.JsonNode;
import io.flashfleet.chaos.AgentProcess;
import io.flashfleet.chaos.Flashfleet;
import io.flashfleet.cli.frame.Json;
import io.flashfleet.storage.Tools;
import io.grpc.health.v1.HealthCheckRequest;
import io.grpc.health.v1.HealthCheckResponse.ServingStatus;
import io.grpc.health.v1.HealthGrpc;
import io.grpc.reflection.v1.ServerReflectionGrpc;
import io.grpc.reflection.v1.ServerReflectionRequest;
import io.grpc.reflection.v1.ServiceResponse;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.attribute.PosixFilePermissions;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.FieldSource;

/** One agent, judged by outside tools. A bystander's dirty data must outlive every test. */
class DiskIT {
  private static final List<String> MODES =
      List.of("write-through", "write-back", "write-around", "pass-through");

  @TempDir static Path dir;
  private static AgentProcess agent;

  @BeforeAll
  static void start() throws IOException {
    agent = AgentProcess.in(dir, "a").flashSize("32M").flags("--socket-mode", "0640").start();
    io(
        agent.attach("bystander", randomImage(dir.resolve("bystander.raw"), 1), HOLD_DIRTY),
        "write -P 7 0 64k");
  }

  @AfterEach
  void theBystanderIsUnharmed() {
    io(agent.nbdUri("bystander"), "read -P 7 0 64k");
  }

  @AfterAll
  static void stop() {
    try (AgentProcess stopping = agent) {
      assertThat(stopping.stop()).isZero();
      assertThat(stopping.log()).doesNotContain("\tat ");
    }
  }

  @ParameterizedTest
  @FieldSource("MODES")
  void outsideToolsWork(String mode) throws IOException {
    Path image = randomImage(dir.resolve(mode + ".raw"), 8);
    String uri = agent.attach(mode, image, "--mode", mode, "--admit-after", 0);
    assertThat(Tools.run("nbdinfo", uri))
        .contains("export-size: 8388608", "can_flush: true", "can_multi_conn: true");
    assertSame(uri, image);
    fio(uri, "8m");

    Path model = randomImage(dir.resolve(mode + ".model"), 8);
    Tools.run("nbdcopy", model, uri);
    String[] changes = {
      "write -P 1 512 512",
      "write -f -P 2 3584 5120",
      "write -z 65024 130k",
      "discard 1M 1M",
      "write -z -u 1M 1M",
      "write -P 3 1500k 1k",
      "flush"
    };
    io(model, changes);
    io(uri, changes);
    assertSame(uri, model);

    detach(mode);
    assertThat(Files.mismatch(image, model)).isEqualTo(-1);
  }

  @Test
  void modesSwitchUnderALoadLargerThanFlash() throws IOException {
    Path image = randomImage(dir.resolve("switch.raw"), 48);
    String uri = agent.attach("switch", image, HOLD_DIRTY);
    int switches = 0;
    // Each mode is followed by each other one at least once, however quick the machine.
    int[] order = {1, 0, 1, 2, 1, 3, 0, 2, 0, 3, 2, 3};
    while (switches <= order.length) {
      CompletableFuture<Void> load = CompletableFuture.runAsync(() -> fio(uri, "48m"));
      long written = agent.disk("switch").getWrittenBytes();
      while (!load.isDone()) {
        long now = agent.disk("switch").getWrittenBytes();
        if (now - written > 1 << 20) {
          written = now;
          agent.cli("disk", "set", "switch", "--mode", MODES.get(order[switches++ % order.length]));
        }
      }
      load.join();
    }
    agent.cli("disk", "drain", "switch");
    assertSame(uri, image);
    detach("switch");
  }

  @Test
  void countersReachScriptsAndPrometheus() throws IOException {
    String uri = agent.attach("counted", randomImage(dir.resolve("counted.raw"), 4), HOLD_DIRTY);
    io(uri, "write -P 1 0 1M", "read -P 1 0 1M", "read 2M 64k");

    JsonNode disk =
        Json.mapper()
            .readTree(
                Flashfleet.run("--agent", agent.address(), "disk", "show", "counted", "--json"));
    assertThat(disk.get("owner").textValue()).isEqualTo("a");
    assertThat(disk.get("epoch").longValue()).isEqualTo(1);
    assertThat(disk.get("mode").textValue()).isEqualTo("write-back");
    assertThat(disk.get("dirty_bytes").longValue()).isEqualTo(1 << 20);
    assertThat(disk.get("read_hit_bytes").longValue()).isEqualTo(1 << 20);
    assertThat(disk.get("read_miss_bytes").longValue()).isEqualTo(64 << 10);
    assertThat(disk.get("flash_written_bytes").longValue()).isGreaterThan(1 << 20);
    assertThat(agent.cli("disk", "list")).containsPattern("counted +owned +write-back +4.0 MiB");
    assertThat(agent.cli("disk", "show", "counted")).containsPattern("Dirty +1.0 MiB");
    assertThat(agent.cli("status")).containsPattern("ZooKeeper +connected");
    assertThat(agent.metrics())
        .contains("flashfleet_disk_dirty_bytes{disk=\"counted\"} 1048576.0")
        .contains("flashfleet_disk_read_hit_bytes_total{disk=\"counted\"} 1048576.0");

    agent.cli("disk", "drain", "counted");
    assertThat(agent.metrics()).contains("flashfleet_disk_dirty_bytes{disk=\"counted\"} 0.0");
    detach("counted");
    assertThat(agent.metrics()).doesNotContain("counted");
  }

  @Test
  void socketsAreGuardedAndOfferHealthAndReflection() throws Exception {
    assertThat(Files.getPosixFilePermissions(agent.adminSocket()))
        .isEqualTo(PosixFilePermissions.fromString("rw-------"));
    assertThat(Files.getPosixFilePermissions(agent.nbdSocket()))
        .isEqualTo(PosixFilePermissions.fromString("rw-r-----"));

    var channel = agent.admin().getChannel();
    assertThat(
            HealthGrpc.newBlockingStub(channel)
                .check(HealthCheckRequest.getDefaultInstance())
                .getStatus())
        .isEqualTo(ServingStatus.SERVING);
    var reflection = ServerReflectionGrpc.newBlockingV2Stub(channel).serverReflectionInfo();
    reflection.write(ServerReflectionRequest.newBuilder().setListServices("").build());
    assertThat(reflection.read().getListServicesResponse().getServiceList())
        .extracting(ServiceResponse::getName)
        .contains("flashfleet.v1.Admin");
    reflection.halfClose();
  }

  @Test
  void anNbdBackendMayRestart() throws IOException {
    Path image = randomImage(dir.resolve("remote.raw"), 4);
    Path socket = dir.resolve("remote.sock");
    String uri;
    try (Background _ = Background.nbdkit(socket, image)) {
      uri = agent.attach("remote", "nbd+unix:///?socket=" + socket, HOLD_DIRTY);
      io(uri, "write -P 5 4k 1M");
    }
    try (Background _ = Background.nbdkit(socket, image)) {
      agent.cli("disk", "drain", "remote");
      assertSame(uri, image);
      detach("remote");
    }
    io(image, "read -P 5 4k 1M");
  }

  @Test
  void onlyDiscardDirtyDropsData() throws IOException {
    Path image = randomImage(dir.resolve("dropped.raw"), 1);
    byte[] before = Files.readAllBytes(image);
    io(agent.attach("dropped", image, HOLD_DIRTY), "write -P 9 0 64k");
    awaitNoClient(agent, "dropped");
    agent.cli("disk", "detach", "dropped", "--discard-dirty");

    assertThat(image).hasBinaryContent(before);
    assertSame(agent.attach("dropped", image), image);
    detach("dropped");
  }

  @Test
  void anImageThatIsMissingOrOutsideTheRootsIsRefused(@TempDir Path elsewhere) throws IOException {
    assertRefused(attach("x", dir.resolve("none.raw")), "none.raw", "not exist");
    Path outside = randomImage(elsewhere.resolve("outside.raw"), 1);
    assertRefused(attach("x", outside), "--image-root");
    assertRefused(
        attach("x", Files.createSymbolicLink(dir.resolve("link.raw"), outside)), "--image-root");
    assertRefused(attach("x", agent.flash()), "flash");
    assertRefused(agent.attempt("disk", "show", "x"), "x");
  }

  @Test
  void anImageInUseIsRefusedBothWays() throws IOException {
    Path image = randomImage(dir.resolve("busy.raw"), 1);
    Path socket = dir.resolve("busy.sock");
    Path ready = dir.resolve("busy.pid");
    try (Background _ =
        Background.start("qemu-nbd", "-f", "raw", "-k", socket, "--pid-file", ready, image)) {
      await().until(() -> Files.exists(ready));
      assertRefused(attach("busy", image), "busy.raw", "in use");
    }
    agent.attach("busy", image);
    assertThat(Disks.attemptIo(image, "write 0 512").err()).contains("lock");
    assertRefused(attach("twin", image), "busy");
    assertRefused(attach("busy", randomImage(dir.resolve("other.raw"), 1)), "busy");
    assertRefused(attach("../up", dir.resolve("other.raw")), "name");
    detach("busy");
  }

  @Test
  void aDiskWithAClientIsNotDetached() throws IOException {
    try (Background _ = Background.start("qemu-io", "-f", "raw", agent.nbdUri("bystander"))) {
      await().until(() -> agent.disk("bystander").getClients() > 0);
      assertRefused(agent.attempt("disk", "detach", "bystander"), "bystander");
    }
  }

  @Test
  void aSecondAgentCannotTakeTheFirstOnesFiles() {
    AgentProcess sameState = AgentProcess.in(dir, "b").flags("--state-dir", agent.stateDir());
    assertRefused(Flashfleet.attempt(sameState.arguments()), "another agent is using");
    assertThat(sameState.flash()).doesNotExist();
    assertRefused(
        Flashfleet.attempt(AgentProcess.in(dir, "c").flags("--flash", agent.flash()).arguments()),
        "in use");
    assertRefused(
        Flashfleet.attempt(
            AgentProcess.in(dir, "d").flags("--socket", agent.nbdSocket()).arguments()),
        "nbd.sock");
    assertRefused(Flashfleet.attemptHere("recover", "--flash", agent.flash()), "in use");
  }

  private static Tools.Result attach(String name, Path image) {
    return agent.attempt("disk", "attach", name, "--image", image, "--format", "raw");
  }

  private static void detach(String name) {
    awaitNoClient(agent, name);
    agent.cli("disk", "detach", name);
  }

  private static void fio(String uri, String size) {
    Tools.run(
        "fio",
        "--name=verify",
        "--ioengine=nbd",
        "--uri=" + uri,
        "--size=" + size,
        "--rw=randwrite",
        "--bsrange=512-64k",
        "--iodepth=16",
        "--verify=crc32c",
        "--verify_fatal=1",
        "--verify_state_save=0");
  }
}
