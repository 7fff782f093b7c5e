package io.flashfleet.agent.libvirt;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;

import io.flashfleet.storage.Samples;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Instant;
import java.util.List;
import java.util.UUID;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** A reboot voids these files, but an upgrade under running VMs must not. */
class RunningVmsFormatTest {
  @Test
  void version1IsReadWhole(@TempDir Path directory) throws IOException {
    String boot = Files.readString(Path.of("/proc/sys/kernel/random/boot_id")).strip();
    var vm = new Vm("wéb", new UUID(1, 1), 1 << 30, List.of("vda", "vdb"));
    RunningVms vms = RunningVms.beside(directory.resolve("admin.sock"));
    vms.add(vm, Instant.EPOCH);
    Path file = directory.resolve("admin.sock.vms/" + vm.uuid() + ".running");
    String written = Files.readString(file).replaceFirst("#.*\n", "").replace(boot, "THIS-BOOT");
    byte[] sample = Samples.readSame("1/vm.running", written.getBytes(UTF_8));
    Files.writeString(file, new String(sample, UTF_8).replace("THIS-BOOT", boot));

    assertThat(vms.remove(vm.uuid())).contains(new RunningVms.Entry(vm, Instant.EPOCH));
  }
}
