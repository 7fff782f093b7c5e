package io.flashfleet.cli.doctor;

import static io.flashfleet.cli.doctor.Finding.Verdict.FAILED;
import static io.flashfleet.cli.doctor.Finding.Verdict.OK;
import static io.flashfleet.cli.doctor.Finding.Verdict.SKIPPED;
import static io.flashfleet.cli.doctor.Finding.Verdict.WARNING;
import static org.assertj.core.api.Assertions.assertThat;

import io.flashfleet.agent.libvirt.HookScript;
import io.flashfleet.migration.transport.Caller;
import io.flashfleet.migration.transport.CertificateAuthority;
import io.flashfleet.migration.transport.Role;
import io.flashfleet.storage.Tools;
import io.flashfleet.v1.AgentStatus;
import java.io.IOException;
import java.net.InetAddress;
import java.net.ServerSocket;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.time.InstantSource;
import java.util.List;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** Each check finds its fault, and is content once the remedy has been followed. */
class ChecksTest {
  @TempDir Path root;

  @Test
  void flashMustBeAFileOrDevice() throws IOException {
    assertThat(FlashChecks.flash(root).verdict()).isEqualTo(FAILED);
    assertThat(FlashChecks.flash(root.resolve("unmounted/flash")).verdict()).isEqualTo(FAILED);
    assertThat(FlashChecks.flash(root.resolve("flash")).remedy()).contains("--flash-size");
    assertThat(FlashChecks.flash(write("flash", "x".repeat(8192))).detail()).contains("KiB");
  }

  @Test
  void theKernelSaysWhetherQemusUserReachesTheSocket() throws Exception {
    Tools.require("root".equals(System.getProperty("user.name")), "root");
    Path socket = write("nbd.sock", "");
    write("etc/libvirt/qemu.conf", "#user = \"root\"\nuser = \"nobody\"\n");
    var qemu = new QemuChecks(root, socket);
    Tools.run("chmod", "666", socket);
    assertThat(qemu.socketAccess(null).detail()).startsWith("nobody may not open");
    Tools.run("chmod", "755", root);
    assertThat(qemu.socketAccess(null).verdict()).isEqualTo(OK);
    Tools.run("chmod", "660", socket);
    assertThat(qemu.socketAccess(null).remedy()).contains("--socket-group");
  }

  @Test
  void confinementNeedsARule() throws IOException {
    var qemu = new QemuChecks(root, Path.of("/run/ff/nbd.sock"));
    assertThat(qemu.appArmor().verdict()).isEqualTo(SKIPPED);
    assertThat(qemu.seLinux().verdict()).isEqualTo(SKIPPED);
    write("sys/module/apparmor/parameters/enabled", "Y\n");
    write("sys/fs/selinux/enforce", "1");
    write("etc/apparmor.d/abstractions/libvirt-qemu", "  # /run/ff/nbd.sock rw,\n");
    assertThat(qemu.seLinux().verdict()).isEqualTo(WARNING);
    assertThat(qemu.appArmor().remedy()).contains("`/run/ff/nbd.sock rw,`");
    write("etc/apparmor.d/local/abstractions/libvirt-qemu", "/run/ff/nbd.sock rw,\n");
    assertThat(qemu.appArmor().verdict()).isEqualTo(OK);
  }

  @Test
  void theHookMustMatchTheSocketAndTheLauncher() throws IOException {
    Path hooks = root.resolve("hooks");
    Path socket = root.resolve("nbd.sock");
    Path launcher = write("it's flashfleet", "");
    var qemu = new QemuChecks(root, socket);
    assertThat(qemu.hook(hooks).verdict()).isEqualTo(WARNING);
    new HookScript(hooks).install(launcher, root.resolve("admin.sock"), socket);
    assertThat(qemu.hook(hooks).detail()).endsWith("it's flashfleet, which is gone");
    Tools.run("chmod", "755", launcher);
    assertThat(qemu.hook(hooks).verdict()).isEqualTo(OK);
    assertThat(new QemuChecks(root, root.resolve("other")).hook(hooks).verdict()).isEqualTo(FAILED);
  }

  @Test
  void aCertificateMustBeTheAgentsAndLast() throws IOException {
    Path tls = root.resolve("tls");
    assertThat(FleetChecks.certificates(tls, "a").verdict()).isEqualTo(FAILED);
    var authority = new CertificateAuthority(root.resolve("ca"), InstantSource.system());
    authority.create(Duration.ofDays(400));
    authority.issue(new Caller("a", Role.AGENT), List.of("localhost"), Duration.ofDays(9), tls);
    assertThat(FleetChecks.certificates(tls, "a").verdict()).isEqualTo(WARNING);
    authority.issue(new Caller("a", Role.AGENT), List.of("localhost"), Duration.ofDays(90), tls);
    assertThat(FleetChecks.certificates(tls, "a").verdict()).isEqualTo(OK);
    assertThat(FleetChecks.certificates(tls, "b").verdict()).isEqualTo(FAILED);
  }

  @Test
  void aNameThatMeansLoopbackIsNoAddressForOtherHosts() {
    assertThat(FleetChecks.listen("localhost:7400").verdict()).isEqualTo(WARNING);
    assertThat(FleetChecks.listen("7400").verdict()).isEqualTo(FAILED);
    assertThat(FleetChecks.listen("0.0.0.0:7400").verdict()).isEqualTo(OK);
    assertThat(FleetChecks.listen(null).verdict()).isEqualTo(SKIPPED);
  }

  @Test
  void anAgentThatHasJustStartedGetsTimeToConnect() throws Exception {
    AgentStatus starting = AgentStatus.getDefaultInstance();
    AgentStatus connected = AgentStatus.newBuilder().setZookeeperConnected(true).build();
    var answers = List.of(starting, starting, connected).iterator();
    assertThat(FleetChecks.onceConnected(answers::next, Duration.ofHours(1))).isEqualTo(connected);
    assertThat(FleetChecks.onceConnected(() -> starting, Duration.ZERO)).isEqualTo(starting);
  }

  @Test
  void aSilentZooKeeperIsNamed() throws IOException {
    String hosts;
    try (var server = new ServerSocket(0, 1, InetAddress.getLoopbackAddress())) {
      hosts = "127.0.0.1:" + server.getLocalPort();
      assertThat(FleetChecks.zooKeeper(null, hosts).verdict()).isEqualTo(OK);
    }
    assertThat(FleetChecks.zooKeeper(null, hosts).detail())
        .isEqualTo("nothing answers at " + hosts);
  }

  private Path write(String name, String text) throws IOException {
    Files.createDirectories(root.resolve(name).getParent());
    return Files.writeString(root.resolve(name), text);
  }
}
