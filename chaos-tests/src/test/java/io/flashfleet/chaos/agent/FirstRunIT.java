package io.flashfleet.chaos.agent;

import static io.flashfleet.chaos.agent.Disks.io;
import static io.flashfleet.chaos.agent.Disks.randomImage;
import static org.assertj.core.api.Assertions.assertThat;

import com.fasterxml.jackson.databind.JsonNode;
import io.flashfleet.chaos.DaemonProcess;
import io.flashfleet.chaos.Flashfleet;
import io.flashfleet.cli.frame.Json;
import io.flashfleet.storage.Tools;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** The commands that a newcomer tries first. */
class FirstRunIT {
  @TempDir Path dir;

  @Test
  void theDemoMovesWarmAndColdAndCleansUp() throws IOException {
    String options = "FLASHFLEET_JAVA_OPTIONS=-Djava.io.tmpdir=" + dir;
    JsonNode report =
        Json.mapper().readTree(Tools.run("env", options, Flashfleet.launcher(), "demo", "--json"));

    assertThat(report.at("/warm/before_move/hit_ratio").doubleValue()).isEqualTo(1);
    assertThat(report.at("/warm/after_move/hit_ratio").doubleValue()).isGreaterThan(0.5);
    assertThat(report.at("/cold/after_move/hit_ratio").doubleValue()).isLessThan(0.01);
    assertThat(report.at("/warm/dirty_bytes_at_move").longValue()).isPositive();
    assertThat(report.at("/warm/verified_bytes").longValue()).isGreaterThan(16 << 20);
    assertThat(dir).isEmptyDirectory();
  }

  @Test
  void serveFindsItsDirtyDataAfterAKillAndDrainsWhenStopped() throws IOException {
    Path image = randomImage(dir.resolve("my vm.img"), 4);
    try (DaemonProcess serve =
        serve(image, "--mode", "write-back", "--cleaning", "off", "--flash-size", "16M")) {
      assertThat(serve.out()).contains("<disk ", "my-vm ready");
      io(after(serve, "NBD URI:"), "write -P 1 0 64k");
      String drive = after(serve, "QEMU:").replace("-drive ", "");
      String script =
          "echo quit | \"$0\" -S -nodefaults -display none -monitor stdio -drive \"$1\"";
      Tools.run("sh", "-c", script, Tools.find("qemu-system-x86_64"), drive);
    }
    assertThat(Disks.attemptIo(image, "read -P 1 0 64k").status()).isNotZero();

    try (DaemonProcess serve = serve(image)) {
      io(after(serve, "NBD URI:"), "read -P 1 0 64k");
      assertThat(serve.stop()).as(serve.log()).isZero();
    }
    io(image, "read -P 1 0 64k");
  }

  @Test
  void serveSeesWhatOthersWroteToAnExportBetweenRuns() throws IOException {
    Path socket = dir.resolve("backend.sock");
    String backend = "nbd+unix:///?socket=" + socket;
    try (Background _ = Background.nbdkit(socket, randomImage(dir.resolve("vm.raw"), 1))) {
      try (DaemonProcess serve =
          serve(backend, "--mode", "write-back", "--admit-after", "0", "--flash-size", "16M")) {
        io(after(serve, "NBD URI:"), "write -P 1 0 64k", "read -P 1 0 64k");
        assertThat(serve.stop()).as(serve.log()).isZero();
      }
      io(backend, "read -P 1 0 64k", "write -P 2 0 64k");
      try (DaemonProcess serve = serve(backend)) {
        io(after(serve, "NBD URI:"), "read -P 2 0 64k");
      }
    }
  }

  @Test
  void serveDoesNotGuessAFormatFromContent() {
    Path image = dir.resolve("disguised.img");
    Tools.run("qemu-img", "create", "-f", "qcow2", image, "1M");
    Tools.Result result = Flashfleet.attempt("serve", image, "--state-dir", dir.resolve("state"));
    assertThat(result.status()).isEqualTo(2);
    assertThat(result.err()).contains("--format qcow2");
  }

  @Test
  void anAgentStartsFromAConfigFile() throws IOException {
    String yaml =
        """
        name: from-file
        state-dir: state
        flash: flash
        flash-size: 16M
        socket: nbd.sock
        admin-socket: admin.sock
        image-root: .
        """;
    Path config = Files.writeString(dir.resolve("agent.yaml"), yaml);
    try (DaemonProcess agent =
        DaemonProcess.start(dir.resolve("log"), List.of(), "agent", "--config", config)) {
      assertThat(agent.out()).isEqualTo("agent from-file ready\n");
      assertThat(dir.resolve("flash")).hasSize(16 << 20);
      assertThat(Flashfleet.attemptHere("--agent=unix:" + dir + "/admin.sock", "status").out())
          .containsPattern("Version +\\d+\\.\\d+");
    }
  }

  @Test
  void pathsNeedNotBeAsciiInTheCLocale() throws IOException {
    Path config = Files.writeString(dir.resolve("agent.yaml"), "flash: /dev/flâsh");

    assertThat(
            Tools.run(
                "env", "LC_ALL=C", Flashfleet.launcher(), "agent", "--config", config, "--check"))
        .contains("/dev/flâsh");
  }

  private DaemonProcess serve(Object image, String... flags) {
    List<String> prefix = List.of("env", "XDG_STATE_HOME=" + dir);
    List<Object> words = new ArrayList<>(List.of("serve", image));
    words.addAll(List.of(flags));
    return DaemonProcess.start(dir.resolve("serve.log"), prefix, words.toArray());
  }

  private static String after(DaemonProcess serve, String heading) {
    List<String> lines = serve.out().lines().toList();
    return lines.get(lines.indexOf(heading) + 1).strip();
  }
}
