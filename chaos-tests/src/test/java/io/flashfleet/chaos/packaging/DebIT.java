package io.flashfleet.chaos.packaging;

import static org.assertj.core.api.Assertions.assertThat;

import io.flashfleet.storage.Tools;
import java.io.BufferedReader;
import java.io.IOException;
import java.io.PrintWriter;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.stream.Stream;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** Real dpkg, in a mount namespace that leaves the machine as it is and hides its JDKs. */
class DebIT {
  private static final Path FIXTURES =
      Path.of("src/test/resources/io/flashfleet/chaos/packaging").toAbsolutePath();
  private static final String HOOK = "/etc/libvirt/hooks/qemu.d/flashfleet";
  private static final String AGENT = "flashfleet-agent.service";

  @TempDir Path dir;
  private Process root;

  @BeforeEach
  void makePrivateRoot() throws IOException {
    Tools.require(System.getProperty("user.name").equals("root"), "root");
    Tools.find("systemd-notify");
    String layers = Files.createDirectory(dir.resolve("layers")).toString();
    String script = FIXTURES + "/private-root.sh";
    root =
        new ProcessBuilder("unshare", "--mount", "sh", script, layers, FIXTURES + "/systemctl.py")
            .redirectErrorStream(true)
            .start();
    assertThat(root.inputReader().readLine()).isEqualTo("ready");
  }

  @AfterEach
  void dropPrivateRoot() {
    if (root != null) {
      attempt("/usr/bin/systemctl", "stop", AGENT);
      root.destroyForcibly().onExit().join();
    }
  }

  @Test
  void dirtyDataOutlivesAnUpgradeAndBarsRemoval() throws Exception {
    installAndStart();
    Path image = dir.resolve("vm.raw");
    Tools.run("truncate", "-s", "16M", image);
    run("flashfleet", "disk", "attach", "vm", "--image", image, "--format=raw");
    run(
        "flashfleet",
        "disk",
        "set",
        "vm",
        "--mode=write-back",
        "--cleaning=off",
        "--admit-after=0");

    upgradeUnderAClient();
    assertThat(Files.readAllBytes(image)[0]).as("the image, before any drain").isZero();
    assertRemovalIsRefused("flashfleet disk drain vm");
    run("systemctl", "stop", AGENT);
    assertRemovalIsRefused("flashfleet recover --flash " + dir + "/flash");

    run("flashfleet", "recover", "--flash", dir.resolve("flash"));
    run("dpkg", "--no-triggers", "--purge", "flashfleet");
    Tools.run("qemu-io", "-f", "raw", "-c", "read -P 7 0 1M", image);
    assertThat(attempt("ls", "-d", HOOK, "/usr/lib/flashfleet", "/var/lib/flashfleet").out())
        .isEqualTo("/var/lib/flashfleet\n");
  }

  private void installAndStart() {
    install();
    assertThat(run("cat", HOOK)).contains("/usr/lib/flashfleet/bin/flashfleet");
    run("env", "-C", "/usr/share/doc/flashfleet/monitoring", "ls", "alerts.yml", "grafana.json");
    assertThat(run("dpkg-query", "-f=${Maintainer}", "-W", "flashfleet")).matches(".+ <.+>");
    String coordinator = "flashfleet-coordinator.service";
    Tools.Result units = attempt("systemd-analyze", "verify", "--man=no", AGENT, coordinator);
    assertThat(units.err()).doesNotContain("flashfleet");
    assertThat(units.status()).isZero();

    String edits =
        """
        s,^#flash:.*,flash: %s/flash,; s,^#flash-size:.*,flash-size: 64M,
        s,/var/lib/libvirt/images,%s,; s,libvirt-qemu,root,
        """;
    run("sed", "-i", edits.formatted(dir, dir), "/etc/flashfleet/agent.yaml");
    run("systemctl", "start", AGENT);
  }

  private void install() {
    run("dpkg", "--no-triggers", "--force-unsafe-io", "--install", Packages.deb());
  }

  /** QEMU's own NBD client writes, stays connected through the upgrade, and reads it back. */
  private void upgradeUnderAClient() throws IOException, InterruptedException {
    String disk =
        "driver=nbd,export=vm,reconnect-delay=60,server.type=unix,server.path=/run/flashfleet/nbd.sock";
    Process client =
        new ProcessBuilder(inside("qemu-io", "--image-opts", disk))
            .redirectErrorStream(true)
            .start();
    try (BufferedReader replies = client.inputReader()) {
      PrintWriter commands = new PrintWriter(client.outputWriter(), true);
      commands.println("write -P 7 0 1M");
      assertThat(replies.readLine()).contains("wrote 1048576/1048576");
      assertRemovalIsRefused("disk vm is in use");

      String oldAgent = run("cat", "/run/agent.pid");
      install();
      assertThat(run("cat", "/run/agent.pid")).isNotEqualTo(oldAgent);

      commands.println("read -P 7 0 1M");
      commands.close();
      assertThat(replies.readAllAsString()).contains("read 1048576/").doesNotContain("failed");
      assertThat(client.waitFor()).isZero();
    } finally {
      client.destroyForcibly();
    }
  }

  private void assertRemovalIsRefused(String reason) {
    Tools.Result removal = attempt("dpkg", "--no-triggers", "--remove", "flashfleet");
    assertThat(removal.err()).contains(reason);
    assertThat(removal.status()).isNotZero();
    run("test", "-x", HOOK);
  }

  private String run(Object... command) {
    return Tools.run(inside(command).toArray());
  }

  private Tools.Result attempt(Object... command) {
    return Tools.attempt(inside(command).toArray());
  }

  private List<String> inside(Object... command) {
    Stream<Object> entry =
        Stream.of("nsenter", "--mount", "-t", root.pid(), "env", "-i", "PATH=/usr/sbin:/usr/bin");
    return Stream.concat(entry, Stream.of(command)).map(String::valueOf).toList();
  }
}
