package io.flashfleet.agent.libvirt;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatIOException;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Instant;
import java.util.ArrayList;
import java.util.List;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

class QemuHookTest {
  private static final Path SOCKET = Path.of("/run/flashfleet/nbd.sock");

  private final List<String> calls = new ArrayList<>();
  private String refused = "";
  private Instant now = Instant.EPOCH;
  private RunningVms vms;
  private QemuHook hook;
  private Domain vm;

  private final class RecordingAgent implements QemuHook.Agent {
    @Override
    public void expect(String disk) throws IOException {
      record("expect " + disk);
    }

    @Override
    public void claim(String disk) throws IOException {
      assertThat(vms.userOf(disk)).isPresent();
      record("claim " + disk);
    }

    @Override
    public void release(String disk) throws IOException {
      record("release " + disk);
    }

    private void record(String call) throws IOException {
      if (call.matches(refused)) {
        throw new IOException("refused " + call);
      }
      calls.add(call);
    }
  }

  @BeforeEach
  void makeHook(@TempDir Path directory) throws IOException {
    vms = RunningVms.beside(directory.resolve("admin.sock"));
    hook = new QemuHook(new RecordingAgent(), SOCKET, vms, () -> now);
    vm = Domains.using("vm", SOCKET, "a", "b");
  }

  @Test
  void anOrdinaryStartClaimsAndAStopReleases() throws IOException {
    run("prepare", "start", "started");
    assertThat(vms.list())
        .containsExactly(new Vm("vm", Domains.uuidOf("vm"), 1 << 20, List.of("a", "b")));
    run("stopped", "release");
    assertThat(calls).containsExactly("claim a", "claim b", "release a", "release b");
    assertThat(vms.list()).isEmpty();
  }

  @Test
  void aMigrationOnlyExpectsAndTheNextStartClaims() throws IOException {
    run("migrate");
    assertThat(vms.list()).isEmpty();
    run("prepare", "release", "restore", "prepare");
    assertThat(calls)
        .containsExactly("expect a", "expect b", "release a", "release b", "claim a", "claim b");
  }

  @Test
  void aStartLongAfterAnAbandonedMigrationIsOrdinary() throws IOException {
    run("migrate");
    now = now.plusSeconds(31);
    run("prepare");
    assertThat(calls).endsWith("claim a", "claim b");
  }

  @Test
  void aMigrationThatFailsBeforePrepareIsCancelled() throws IOException {
    run("migrate", "release");
    assertThat(calls).endsWith("release a", "release b");
  }

  @Test
  void oneRefusedDiskGivesBackTheOthersAndOnlyThose() throws IOException {
    refused = "(expect|claim) b";
    assertThatIOException().isThrownBy(() -> run("migrate")).withMessage("refused expect b");
    assertThatIOException().isThrownBy(() -> run("prepare")).withMessage("refused claim b");
    run("release");
    assertThat(calls).containsExactly("expect a", "release a", "claim a", "release a");
    assertThat(vms.list()).isEmpty();
  }

  @Test
  void aSecondVmOnTheSameDiskIsVetoedWithoutDisturbingTheFirst() throws IOException {
    run("prepare");
    calls.clear();
    Domain twin = Domains.using("twin", SOCKET, "c", "b");
    for (String operation : QemuHook.VETOES) {
      assertThatIOException()
          .isThrownBy(() -> hook.run(operation, twin))
          .withMessageContaining("disk b is in use by VM vm");
      hook.run("release", twin);
    }
    assertThat(calls).isEmpty();
    assertThat(vms.list()).map(Vm::name).containsExactly("vm");
  }

  @Test
  void theListStaysTrueWhileTheAgentIsDown() throws IOException {
    refused = ".*";
    run("reconnect");
    assertThat(vms.userOf("b")).isPresent();
    assertThatIOException().isThrownBy(() -> run("release"));
    assertThat(vms.list()).isEmpty();
  }

  @Test
  void aDiskThatWasUnpluggedIsReleasedToo() throws IOException {
    run("prepare");
    hook.run("release", Domains.using("vm", SOCKET));
    assertThat(calls).endsWith("release a", "release b");
  }

  @Test
  void aDiskThatWasPluggedInIsReleasedTooUnlessAnotherVmHasIt() throws IOException {
    run("prepare");
    hook.run("prepare", Domains.using("other", SOCKET, "d"));
    hook.run("release", Domains.using("vm", SOCKET, "a", "c", "d"));
    assertThat(calls).endsWith("claim d", "release a", "release b", "release c");
  }

  @Test
  void aForeignVmLeavesNoTrace() throws IOException {
    for (String operation : QemuHook.OPERATIONS) {
      hook.run(operation, Domains.web());
    }
    assertThat(calls).isEmpty();
    assertThat(vms.directory()).doesNotExist();
  }

  @Test
  void aDiskEditedBehindItsOverrideIsVetoed() throws IOException {
    new DiskXml(vm, SOCKET).setReconnect(Reconnect.OVERRIDE);
    Domain edited = Domains.parse(vm.toString().replace("name=\"b/", "name=\"c/"));
    assertThatIOException()
        .isThrownBy(() -> hook.run("prepare", edited))
        .withMessageContaining("libvirt enable");
    hook.run("reconnect", edited);
    Domain stripped = Domains.parse(vm.toString().replaceAll("(?s)<qemu:.*</qemu:override>", ""));
    assertThatIOException().isThrownBy(() -> hook.run("prepare", stripped));
  }

  @Test
  void aRebootVoidsTheListAndANewerFormatIsRefused() throws IOException {
    run("prepare");
    Path file = vms.directory().resolve(Domains.uuidOf("vm") + ".running");
    String text = Files.readString(file);
    Files.writeString(file, text.replace("boot=", "boot=earlier"));
    assertThat(vms.list()).isEmpty();
    Files.writeString(file, text.replace("version=1", "version=2"));
    assertThatIOException().isThrownBy(vms::list).withMessageContaining("newer");
  }

  private void run(String... operations) throws IOException {
    for (String operation : operations) {
      hook.run(operation, vm);
    }
  }
}
