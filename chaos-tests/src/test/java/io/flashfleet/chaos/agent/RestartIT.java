package io.flashfleet.chaos.agent;

import static io.flashfleet.chaos.agent.Disks.HOLD_DIRTY;
import static io.flashfleet.chaos.agent.Disks.assertRefused;
import static io.flashfleet.chaos.agent.Disks.assertSame;
import static io.flashfleet.chaos.agent.Disks.io;
import static io.flashfleet.chaos.agent.Disks.randomImage;
import static org.assertj.core.api.Assertions.assertThat;

import io.flashfleet.chaos.AgentProcess;
import io.flashfleet.chaos.Flashfleet;
import io.flashfleet.v1.Disk;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** What an agent's death leaves behind, and the two ways back. */
class RestartIT {
  private static final String[] WRITES = {"write -P 1 0 1M", "write -P 2 1536 512", "flush"};

  @TempDir Path dir;
  private AgentProcess agent;
  private Path image;
  private Path model;

  @BeforeEach
  void leaveDirtyData() throws IOException {
    agent = AgentProcess.in(dir, "a").start();
    image = randomImage(dir.resolve("vm.raw"), 4);
    model = Files.copy(image, dir.resolve("model.raw"));
    io(agent.attach("vm", image, HOLD_DIRTY), WRITES);
    io(model, WRITES);
  }

  @AfterEach
  void stop() {
    agent.close();
  }

  @Test
  void aRestartIsWarmAfterAKillAndAfterAStop() throws IOException {
    Path plain = randomImage(dir.resolve("plain.raw"), 1);
    io(agent.attach("plain", plain, "--admit-after", 0), "write -P 3 0 1M");
    assertSame(agent.nbdUri("vm"), model);
    io(agent.nbdUri("vm"), WRITES);

    agent.kill();
    agent.start();
    assertWarmAndDirty();
    assertThat(agent.disk("plain").getDirtyBytes()).isZero();
    io(agent.nbdUri("plain"), "read -P 3 0 1M");

    assertThat(agent.stop()).isZero();
    assertThat(agent.nbdSocket()).doesNotExist();
    assertThat(agent.adminSocket()).doesNotExist();
    // Nothing listens there, and disks must be served all the same.
    agent.flags("--zookeeper", "127.0.0.1:" + Flashfleet.freePort()).start();
    assertWarmAndDirty();
    assertThat(agent.cli("status")).contains("not connected");
  }

  @Test
  void recoverCompletesTheImageWithNoAgent() throws IOException {
    agent.kill();
    assertThat(Files.mismatch(image, model)).isZero();

    Path away = Files.move(image, dir.resolve("away.raw"));
    assertRefused(Flashfleet.attemptHere("recover", "--flash", agent.flash()), "vm.raw");
    Files.move(away, image);
    assertThat(Flashfleet.run("recover", "--flash", agent.flash())).contains("vm: wrote 1.0 MiB");
    assertThat(Files.mismatch(image, model)).isEqualTo(-1);

    // Whatever happens to the image from now on, the agent must not undo it.
    io(image, "write -P 8 0 4k");
    agent.start();
    assertThat(agent.disk("vm").getDirtyBytes()).isZero();
    io(agent.nbdUri("vm"), "read -P 8 0 4k");
  }

  @Test
  void lostFlashStopsOnlyWriteBackDisks() throws IOException {
    io(agent.attach("plain", randomImage(dir.resolve("plain.raw"), 1)), "write -P 3 0 64k");
    agent.kill();
    Files.delete(agent.flash());
    agent.start();

    io(agent.nbdUri("plain"), "read -P 3 0 64k");
    assertThat(agent.disk("vm").getState()).isEqualTo(Disk.State.STATE_FAILED);
    assertThat(agent.cli("status")).contains("--discard-dirty");
    assertThat(Disks.attemptIo(agent.nbdUri("vm"), "read 0 512").status()).isNotZero();
    assertRefused(agent.attempt("disk", "detach", "vm"), "--discard-dirty");
    agent.cli("disk", "detach", "vm", "--discard-dirty");
    assertSame(agent.attach("vm", image), image);
  }

  private void assertWarmAndDirty() {
    assertSame(agent.nbdUri("vm"), model);
    Disk disk = agent.disk("vm");
    assertThat(disk.getMode()).isEqualTo(Disk.Mode.MODE_WRITE_BACK);
    assertThat(disk.getDirtyBytes()).isEqualTo(1 << 20);
    assertThat(disk.getReadHitBytes()).isGreaterThanOrEqualTo(4 << 20);
    assertThat(disk.getBackendReadBytes()).isZero();
  }
}
