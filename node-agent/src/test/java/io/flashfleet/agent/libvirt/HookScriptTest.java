package io.flashfleet.agent.libvirt;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatIOException;

import io.flashfleet.storage.Tools;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.attribute.PosixFilePermissions;
import java.time.Instant;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

/** Runs the script as libvirt does, around a launcher that prints its arguments and fails. */
class HookScriptTest {
  @TempDir Path directory;
  private Path socket;
  private Path adminSocket;
  private HookScript script;

  @BeforeEach
  void install() throws IOException {
    Path awkward = Files.createDirectory(directory.resolve("it's $(a) & *"));
    socket = awkward.resolve("nbd.sock");
    adminSocket = awkward.resolve("admin.sock");
    Path launcher = awkward.resolve("flashfleet");
    Files.writeString(launcher, "#!/bin/sh\nprintf '[%s]' \"$@\"\ngrep -c '<uuid>'\nexit 3\n");
    Files.setPosixFilePermissions(launcher, PosixFilePermissions.fromString("rwx------"));
    script = new HookScript(directory.resolve("hooks"));
    script.install(launcher, adminSocket, socket);
  }

  @ParameterizedTest
  @CsvSource({"migrate,1", "prepare,1", "reconnect,0", "release,0"})
  void onlyVetoesFailAndNothingReachesStandardOutput(String operation, int status)
      throws IOException {
    String arguments =
        "[--agent][unix:%s][hook][qemu][--socket][%s][--][-my vm][%s][begin][-]1\n"
            .formatted(adminSocket, socket, operation);
    assertThat(call(operation, Domains.using("vm", socket, "a")))
        .isEqualTo(new Tools.Result(status, "", arguments));
  }

  @Test
  void anotherVmIsStoppedByAVetoButNotByAFailure() throws IOException {
    assertThat(call("prepare", Domains.web()))
        .satisfies(result -> assertThat(result.status()).isZero())
        .satisfies(result -> assertThat(result.err()).contains("[--veto-status][77][--]"));

    Files.writeString(socket.resolveSibling("flashfleet"), "#!/bin/sh\nexit 77\n");

    assertThat(call("prepare", Domains.web()).status()).isEqualTo(1);
    assertThat(call("migrate", Domains.web()).status()).isEqualTo(1);
  }

  @Test
  void otherCallsNeverStartFlashfleet() throws IOException {
    Tools.Result untouched = new Tools.Result(0, "", "");
    assertThat(call("release", Domains.web())).isEqualTo(untouched);
    assertThat(call("reconnect", Domains.using("vm", Path.of("/run/nbd.sock"), "a")))
        .isEqualTo(untouched);
    assertThat(call("started", Domains.using("vm", socket, "a"))).isEqualTo(untouched);
  }

  @Test
  void aVmWhoseDisksWereUnpluggedIsStillReleased() throws IOException {
    RunningVms.beside(adminSocket)
        .add(Domains.using("vm", socket, "a").vmOn(socket), Instant.EPOCH);
    assertThat(call("release", Domains.using("vm", socket)).err()).contains("[release]");
  }

  @Test
  void leavesOtherPeoplesHooksAlone() throws IOException {
    Path other = Files.writeString(script.file().resolveSibling("backup"), "#!/bin/sh\n");
    assertThat(script.uninstall()).isTrue();
    assertThat(script.uninstall()).isFalse();
    Files.move(other, script.file());
    assertThatIOException().isThrownBy(() -> script.install(socket, adminSocket, socket));
    assertThatIOException().isThrownBy(script::uninstall);
    assertThat(script.file()).hasContent("#!/bin/sh");
  }

  private Tools.Result call(String operation, Domain domain) throws IOException {
    Path xml = Files.writeString(directory.resolve("domain.xml"), domain.toString());
    return Tools.attempt(
        "sh", "-c", "\"$0\" '-my vm' \"$1\" begin - <\"$2\"", script.file(), operation, xml);
  }
}
