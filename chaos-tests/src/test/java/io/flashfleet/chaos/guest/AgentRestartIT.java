package io.flashfleet.chaos.guest;

import static org.assertj.core.api.Assertions.assertThat;

import io.flashfleet.chaos.AgentProcess;
import java.io.IOException;
import java.nio.file.Path;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

class AgentRestartIT {
  @TempDir Path directory;

  @Test
  void aGuestOnWriteBackDisksRidesOutKillsAndRestarts() throws IOException {
    Path held = Ext4.image(directory.resolve("held.raw"), "64M");
    Path cleaned = Ext4.image(directory.resolve("cleaned.raw"), "64M");
    try (AgentProcess agent = AgentProcess.in(directory, "a").start();
        Guest guest =
            Guest.boot(
                directory,
                Workloads.VERIFY_FILES,
                agent.attach(
                    "held", held, "--mode", "write-back", "--cleaning", "off", "--admit-after", 0),
                agent.attach("cleaned", cleaned, "--mode", "write-back", "--cleaning", "eager"))) {
      for (int kill = 0; kill < 3; kill++) {
        guest.console().awaitMore(Workloads.ROUND, 3);
        assertThat(agent.disk("held").getDirtyBytes()).isGreaterThan(1 << 20);
        agent.kill();
        agent.start();
      }
      guest.console().awaitMore(Workloads.ROUND, 3);
      assertThat(agent.stop()).isZero();
      agent.start();
      guest.console().awaitMore(Workloads.ROUND, 3);
      guest.console().send("stop");
      guest.awaitPassed();

      agent.cli("disk", "drain", "held");
      agent.cli("disk", "drain", "cleaned");
      agent.kill();
      Workloads.assertFilesIn(held, guest.console(), "vda");
      Workloads.assertFilesIn(cleaned, guest.console(), "vdb");
    }
  }
}
