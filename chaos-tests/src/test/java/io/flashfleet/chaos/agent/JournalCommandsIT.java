package io.flashfleet.chaos.agent;

import static org.assertj.core.api.Assertions.assertThat;

import io.flashfleet.chaos.AgentProcess;
import io.flashfleet.storage.Tools;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** The journal options, as an operator meets them. */
class JournalCommandsIT {
  @TempDir Path directory;

  @Test
  void aDeviceIsExportedShownCountedAndSpilled() throws IOException {
    Path image = Files.write(directory.resolve("vm.raw"), new byte[1 << 20]);
    Path spill = directory.resolve("vm.raw.journal");
    try (AgentProcess agent = AgentProcess.in(directory, "a").start()) {
      agent.attach("vm", image);
      assertThat(agent.attempt("disk", "set", "vm", "--journal-size=16M").err())
          .contains("add --journal device");
      assertThat(agent.attempt("disk", "set", "vm", "--journal=device", "--journal-size=1M").err())
          .contains("from 8 MiB");
      assertThat(agent.attempt("disk", "set", "vm", "--journal=on").status()).isEqualTo(2);
      assertThat(spill).doesNotExist();

      agent.cli("disk", "set", "vm", "--journal=device", "--journal-size=16M");
      String device = agent.disk("vm").getJournalNbdUri();
      Tools.run("qemu-io", "-f", "raw", "-c", "write -P 7 0 8M", "-c", "flush", device);

      assertThat(agent.cli("disk", "show", "vm"))
          .contains(device)
          .containsPattern("Journal written +8");
      assertThat(agent.cli("disk", "show", "vm", "--json"))
          .contains("\"journal_saved_flash_bytes\"");
      assertThat(agent.metrics())
          .contains("flashfleet_disk_journal_written_bytes_total{disk=\"vm\"} 8388608")
          .contains("flashfleet_disk_journal_backend_written_bytes_total{disk=\"vm\"} 0")
          .contains("flashfleet_disk_journal_saved_flash_bytes_total{disk=\"vm\"} 0");
      assertThat(agent.cli("libvirt", "xml", "vm", "--target=vdz"))
          .contains("vm.journal/placeholder", "dev=\"vdaa\"", "<serial>journal-vdz</serial>");
      assertThat(spill).hasBinaryContent(new byte[16 << 20]);

      agent.cli("disk", "detach", "vm");
      Tools.run("qemu-io", "-f", "raw", "-c", "read -P 7 0 8M", spill);
    }
  }
}
