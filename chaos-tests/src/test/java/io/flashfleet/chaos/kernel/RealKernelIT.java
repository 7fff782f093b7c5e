package io.flashfleet.chaos.kernel;

import static io.flashfleet.chaos.kernel.ModelledDisk.HOLD_DIRTY;
import static io.flashfleet.chaos.kernel.ModelledDisk.WRITE_BYTES;
import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import io.flashfleet.chaos.AgentProcess;
import io.flashfleet.storage.Tools;
import io.flashfleet.v1.Disk;
import java.io.IOException;
import java.io.Writer;
import java.lang.ProcessBuilder.Redirect;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Instant;
import java.util.ArrayList;
import java.util.List;
import java.util.stream.Stream;
import org.junit.jupiter.api.MethodOrderer;
import org.junit.jupiter.api.Order;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.TestMethodOrder;
import org.junit.jupiter.api.extension.ExtendWith;

/**
 * Agents on Linux's own NFSv4 client and server, and on its device-mapper. Each test also runs
 * alone. Those that leave an agent dead come last, which saves starting it again.
 */
@ExtendWith(InRealKernel.class)
@TestMethodOrder(MethodOrderer.OrderAnnotation.class)
class RealKernelIT {
  private static final int LAST = Integer.MAX_VALUE;

  /** Longer than a write lease, so that only its renewals cover the last writes. */
  private static final int WRITING_SECONDS = 5;

  @Test
  void doctorApprovesOfTheNfsRoot() throws IOException {
    // Other checks may fail in this guest, so the exit status says nothing.
    assertThat(Agents.a().attempt("doctor").out())
        .containsPattern("(?im)^ok +image-root +" + Agents.IMAGES + " takes claims, and its locks");
  }

  @Test
  void aMoveSucceedsThoughItsTargetHasJustSeenNoClaim() throws IOException {
    AgentProcess a = Agents.a();
    AgentProcess b = Agents.b();
    ModelledDisk disk = attachWithClaimHiddenFromB("moved");

    a.cli("disk", "move", disk.name(), "--to", "b");

    disk.assertServedBy(b);
    disk.detachAndCompare(b, disk.exported());
  }

  @Test
  void aClaimFollowsARenameOnNfs() throws IOException {
    AgentProcess a = Agents.a();
    ModelledDisk disk = ModelledDisk.onNfs("relocated");
    a.attach(disk.name(), disk.image(), HOLD_DIRTY);
    disk.write(a, 1);
    Path exported = Files.move(disk.exported(), disk.exported().resolveSibling("new.raw"));
    Path image = disk.image().resolveSibling("new.raw");
    await().until(() -> a.disk(disk.name()).getState() == Disk.State.STATE_FAILED);

    Tools.Result refusal =
        Agents.b().attempt("disk", "attach", "rival", "--image", image, "--format", "raw");

    assertThat(refusal.err()).contains("agent a may hold dirty data of this image");
    a.cli("disk", "reopen", disk.name(), "--image", image);
    disk.detachAndCompare(a, exported);
  }

  @Test
  void anAgentReopensAnImageWhoseLockTheServerHasDropped() throws IOException {
    AgentProcess a = Agents.a();
    ModelledDisk disk = ModelledDisk.onNfs("expired");
    a.attach(disk.name(), disk.image(), HOLD_DIRTY);
    disk.write(a, 1);
    assertThat(isLockedOnServer(disk)).isTrue();

    expireClientOfA();

    String loss = disk.image() + " has lost its lock";
    await().until(() -> a.log().contains(loss));
    await().until(() -> isLockedOnServer(disk));
    disk.write(a, 2);
    disk.assertServedBy(a);

    // Now a guest's request is likely to find the loss before the agent's periodic check does.
    a.cli("disk", "set", disk.name(), "--mode", "pass-through");
    a.cli("disk", "drain", disk.name());
    String read = "read -P 2 %d %d".formatted(2 * WRITE_BYTES, WRITE_BYTES);
    expireUnderGuest(a, disk, read);
    expireUnderGuest(a, disk, ModelledDisk.writeCommand(3), "flush", read);
    disk.writeModel(3);
    assertThat(a.log().lines().filter(line -> line.contains(loss))).hasSize(3);
    disk.assertServedBy(a);
    disk.detachAndCompare(a, disk.exported());
  }

  @Test
  void aKillDuringWritesIsNotTakenForAnotherWriter() throws IOException {
    AgentProcess a = Agents.a();
    Object[] eager = {"--mode", "write-back", "--cleaning", "eager", "--admit-after", 0};
    List<ModelledDisk> disks = new ArrayList<>();
    List<Path> files = new ArrayList<>();
    for (Object[] options : List.of(eager, new Object[] {"--mode", "write-through"})) {
      ModelledDisk onNfs = ModelledDisk.onNfs("nfs-" + options[1]);
      ModelledDisk onVolume = ModelledDisk.named("dm-" + options[1]);
      Volume volume = new Volume(onVolume);
      a.attach(onNfs.name(), onNfs.image(), options);
      a.attach(onVolume.name(), volume.mapperPath(), options);
      disks.addAll(List.of(onNfs, onVolume));
      files.addAll(List.of(onNfs.exported(), volume.backing()));
    }

    List<Process> writers = new ArrayList<>();
    try {
      for (ModelledDisk disk : disks) {
        disk.write(a, 1);
        writers.addAll(rewriteForever(a.nbdUri(disk.name()), 1));
      }
      Instant until = Instant.now().plusSeconds(WRITING_SECONDS);
      for (Path file : files) {
        await("a write to " + file)
            .until(() -> Files.getLastModifiedTime(file).toInstant().isAfter(until));
      }
      a.kill();
    } finally {
      writers.forEach(writer -> writer.destroyForcibly().onExit().join());
    }
    Agents.a();

    for (int i = 0; i < disks.size(); i++) {
      disks.get(i).write(a, 2);
      disks.get(i).assertServedBy(a);
      disks.get(i).detachAndCompare(a, files.get(i));
    }
    // A disk with nothing dirty would not stop, but only log this and drop its cache.
    assertThat(a.log()).doesNotContain("written by something else");
  }

  @Test
  void dirtyDataReachesOnlyItsOwnVolumeAfterRenumbering() throws IOException {
    AgentProcess a = Agents.a();
    Pair byMapper = new Pair("mapper");
    Pair byGroup = new Pair("group");
    Pair byNumber = new Pair("number");
    Pair renamed = new Pair("renamed");
    byMapper.attachAndDirty(a, byMapper.own.mapperPath());
    byGroup.attachAndDirty(a, byGroup.own.groupPath());
    byNumber.attachAndDirty(a, byNumber.own.kernelPath());
    renamed.attachAndDirty(a, renamed.own.groupPath());

    a.stop();
    for (Pair pair : List.of(byMapper, byGroup, byNumber)) {
      pair.swapNumbers(pair.disk.name(), pair.bystander.name());
    }
    renamed.swapNumbers(renamed.bystander.name(), renamed.disk.name());
    Agents.a();

    byNumber.assertStopped(
        a, byNumber.other.kernelPath() + " is now the kernel's name for another");
    renamed.assertStopped(a, renamed.other.groupPath() + " has been replaced by another image");
    for (Pair pair : List.of(byNumber, renamed)) {
      a.cli("disk", "reopen", pair.disk.name(), "--image", pair.own.groupPath());
    }
    for (Pair pair : List.of(byMapper, byGroup, byNumber, renamed)) {
      assertThat(a.disk(pair.disk.name()).getDirtyBytes()).isEqualTo(WRITE_BYTES);
      pair.disk.assertServedBy(a);
      pair.disk.detachAndCompare(a, pair.own.backing());
      pair.bystander.assertHeldBy(pair.other.backing());
    }
  }

  @Test
  void anOverlayNamesItsVolumeAsTheOperatorDid() throws IOException {
    AgentProcess a = Agents.a();
    ModelledDisk disk = ModelledDisk.named("frozen");
    Volume volume = new Volume(disk);
    a.attach(disk.name(), volume.groupPath(), HOLD_DIRTY);
    disk.write(a, 1);

    a.cli("disk", "snapshot", disk.name(), "--overlay", Agents.IMAGES.resolve("frozen.qcow2"));

    disk.assertHeldBy(volume.backing());
    disk.write(a, 2);
    a.cli("disk", "detach", disk.name());
    Path overlay = Agents.EXPORT.resolve("frozen.qcow2");
    assertThat(Tools.run("qemu-img", "info", overlay))
        .contains("backing file: " + volume.groupPath() + "\n");
    Tools.run("qemu-img", "compare", "-f", "qcow2", "-F", "raw", overlay, disk.model());
  }

  @Test
  @Order(LAST - 1)
  void dataOnNfsOutlivesAKillAMoveAndATakeover() throws IOException {
    AgentProcess a = Agents.a();
    AgentProcess b = Agents.b();
    ModelledDisk disk = ModelledDisk.onNfs("travelled");
    a.attach(disk.name(), disk.image(), HOLD_DIRTY);
    disk.write(a, 1);

    a.kill();
    Agents.a();
    assertThat(a.disk(disk.name()).getDirtyBytes()).isEqualTo(WRITE_BYTES);
    disk.assertServedBy(a);

    a.cli("disk", "move", disk.name(), "--to", "b");
    disk.assertServedBy(b);

    b.cli("disk", "set", disk.name(), "--replicas", 1);
    await()
        .until(() -> b.disk(disk.name()).getProtection() == Disk.Protection.PROTECTION_REPLICATED);
    disk.write(b, 2);
    assertThat(b.disk(disk.name()).getDirtyBytes()).isGreaterThanOrEqualTo(WRITE_BYTES);
    b.kill();
    a.cli("disk", "takeover", disk.name());
    disk.assertServedBy(a);

    disk.write(a, 3);
    a.cli("disk", "drain", disk.name());
    disk.assertHeldBy(disk.exported());
  }

  @Test
  @Order(LAST)
  void aDeadAgentsClaimRefusesAnAgentThatHasJustSeenNone() throws IOException {
    AgentProcess a = Agents.a();
    AgentProcess b = Agents.b();
    ModelledDisk disk = attachWithClaimHiddenFromB("claimed");
    a.kill();

    Tools.Result refusal =
        b.attempt("disk", "attach", "rival", "--image", disk.image(), "--format", "raw");

    assertThat(refusal.status()).as(refusal.toString()).isEqualTo(1);
    // A refusal by the claim in ZooKeeper has "this image" in place of the path.
    assertThat(refusal.err())
        .contains("agent a may hold dirty data of " + disk.image() + ", as disk claimed;");
  }

  /** Leaves agent a with dirty data, and b's NFS client sure that the image has no claim. */
  private static ModelledDisk attachWithClaimHiddenFromB(String name) throws IOException {
    ModelledDisk disk = ModelledDisk.onNfs(name);
    Path claim = Path.of(name, "." + disk.image().getFileName() + ".flashfleet");
    Path seenByB = Agents.mountOf("b").resolve(claim);
    assertThat(seenByB.resolveSibling(disk.image().getFileName())).exists();
    assertThat(seenByB).doesNotExist();
    Agents.a().attach(name, disk.image(), HOLD_DIRTY);
    disk.write(Agents.a(), 1);
    assertThat(Agents.EXPORT.resolve(claim)).exists();
    assertThat(seenByB).as("the claim, through a stale cache").doesNotExist();
    return disk;
  }

  /** Makes the server drop all of a client's state, as it does when a lease runs out. */
  private static void expireClientOfA() throws IOException {
    Files.writeString(clientOfA().resolve("ctl"), "expire\n");
  }

  /** A client that connected before the expiry sends qemu-io commands after it. None may fail. */
  private static void expireUnderGuest(AgentProcess agent, ModelledDisk disk, String... commands)
      throws IOException {
    Process guest =
        new ProcessBuilder("qemu-io", "-f", "raw", agent.nbdUri(disk.name()))
            .redirectErrorStream(true)
            .start();
    try {
      // The first prompt follows the connection.
      assertThat(guest.getInputStream().read()).isPositive();
      expireClientOfA();
      try (Writer input = guest.outputWriter()) {
        input.write(String.join("\n", commands) + "\n");
      }
      await().until(() -> !guest.isAlive());
      String output = new String(guest.getInputStream().readAllBytes(), UTF_8);
      assertThat(guest.exitValue()).as(output).isZero();
      assertThat(output).contains("read %d/%d".formatted(WRITE_BYTES, WRITE_BYTES));
    } finally {
      guest.destroyForcibly();
    }
  }

  private static boolean isLockedOnServer(ModelledDisk disk) throws IOException {
    String inode = ":" + Files.getAttribute(disk.exported(), "unix:ino") + " ";
    return Files.readAllLines(Path.of("/proc/locks")).stream()
        .anyMatch(lock -> lock.contains("POSIX") && lock.contains(inode));
  }

  private static Path clientOfA() throws IOException {
    try (Stream<Path> clients = Files.list(Path.of("/proc/fs/nfsd/clients"))) {
      for (Path client : clients.toList()) {
        if (Files.readAllLines(client.resolve("info")).contains("minor version: 2")) {
          return client;
        }
      }
    }
    throw new AssertionError("the server has no NFS 4.2 client");
  }

  /** The region holds that content already, so it is right wherever a write is cut short. */
  private static List<Process> rewriteForever(String uri, int region) throws IOException {
    return ProcessBuilder.startPipeline(
        List.of(
            new ProcessBuilder("yes", ModelledDisk.writeCommand(region)),
            new ProcessBuilder("qemu-io", "-f", "raw", uri)
                .redirectErrorStream(true)
                .redirectOutput(Redirect.DISCARD)));
  }

  /** A disk's own volume, and another of the same size that nothing may write. */
  private static final class Pair {
    final ModelledDisk disk;
    final ModelledDisk bystander;
    final Volume own;
    final Volume other;

    Pair(String name) throws IOException {
      disk = ModelledDisk.named(name);
      bystander = ModelledDisk.named(name + "_other");
      own = new Volume(disk);
      other = new Volume(bystander);
    }

    void attachAndDirty(AgentProcess agent, Path image) throws IOException {
      agent.attach(disk.name(), image, HOLD_DIRTY);
      disk.write(agent, 1);
    }

    /** Activates the volumes in the other order, as a reboot may. */
    void swapNumbers(String ownName, String otherName) throws IOException {
      Path before = own.kernelPath();
      own.deactivate();
      other.deactivate();
      other.activate(otherName);
      own.activate(ownName);
      assertThat(other.kernelPath()).isEqualTo(before);
    }

    void assertStopped(AgentProcess agent, String cause) {
      Disk found = agent.disk(disk.name());
      assertThat(found.getState()).as(found.toString()).isEqualTo(Disk.State.STATE_FAILED);
      assertThat(found.getProblem()).contains(cause, WRITE_BYTES + " dirty bytes kept");
      assertThat(agent.attempt("disk", "drain", disk.name()).err()).contains(cause);
    }
  }
}
