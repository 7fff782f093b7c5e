package io.flashfleet.chaos.guest;

import static io.flashfleet.chaos.guest.LibvirtGuest.fileDisk;
import static io.flashfleet.chaos.guest.Workloads.ROUND;
import static io.flashfleet.chaos.guest.Workloads.VERIFY_FILES;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatIOException;
import static org.awaitility.Awaitility.await;

import io.flashfleet.agent.libvirt.RunningVms;
import io.flashfleet.agent.libvirt.Virsh;
import io.flashfleet.agent.libvirt.Vm;
import io.flashfleet.storage.Tools;
import io.flashfleet.v1.Disk;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.UUID;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** Two hosts with the hook installed. Once a domain is enabled, only virsh drives it. */
class LibvirtIT {
  @TempDir static Path directory;
  private static LibvirtFleet fleet;
  private static LibvirtHost first;
  private static LibvirtHost second;

  @BeforeAll
  static void startFleet() throws IOException {
    fleet = LibvirtFleet.start(directory, 2);
    first = fleet.host(0);
    second = fleet.host(1);
  }

  @AfterAll
  static void stopFleet() {
    if (fleet != null) {
      fleet.close();
    }
  }

  @AfterEach
  void destroyGuestsThatAFailureLeft() {
    for (LibvirtHost host : List.of(first, second)) {
      host.virsh("list", "--name").lines().forEach(name -> host.attemptVirsh("destroy", name));
    }
  }

  @Test
  void aGuestMigratesThereAndBackWithDirtyDataOnARawDiskAndAnOverlay() throws IOException {
    Path raw = image("mover.raw");
    Path base = image("base.raw");
    Path overlay = directory.resolve("mover.qcow2");
    Tools.run("qemu-img", "create", "-f", "qcow2", "-F", "raw", "-b", base, overlay);
    String baseSum = Tools.run("md5sum", base);
    LibvirtGuest guest =
        cached("mover", fileDisk("vda", raw, "raw"), fileDisk("vdb", overlay, "qcow2"));
    guest.start();

    for (int from : List.of(0, 1)) {
      int to = 1 - from;
      guest.console().awaitMore(ROUND, 2);
      // QEMU's connections to this agent have then been broken once.
      fleet.agent(from).kill();
      fleet.agent(from).start();
      guest.console().awaitMore(ROUND, 2);
      Disk vda = fleet.agent(from).disk("mover-vda");
      Disk vdb = fleet.agent(from).disk("mover-vdb");
      assertThat(List.of(vda, vdb)).allMatch(disk -> disk.getDirtyBytes() > 0);
      guest.migrateTo(fleet.host(to));
      guest.console().awaitMore(ROUND, 2);
      for (Disk before : List.of(vda, vdb)) {
        Disk after = fleet.agent(to).disk(before.getName());
        assertThat(after.getOwner()).isEqualTo(fleet.agent(to).name());
        assertThat(after.getEpoch()).isEqualTo(before.getEpoch() + 1);
        assertThat(after.getVm()).isEqualTo("mover");
      }
      UUID uuid = UUID.fromString(fleet.host(to).virsh("domuuid", "mover"));
      long memoryBytes = GuestImage.MEMORY_MIB << 20;
      assertThat(vmsOn(to))
          .containsExactly(new Vm("mover", uuid, memoryBytes, List.of("mover-vda", "mover-vdb")));
      await().atMost(LibvirtHost.PATIENCE).until(() -> vmsOn(from).isEmpty());
    }
    stop(guest);
    succeed(fleet.libvirt(0, "disable", "mover"));

    Workloads.assertFilesIn(raw, guest.console(), "vda");
    Tools.run("qemu-img", "check", overlay);
    Path flattened = directory.resolve("flattened.raw");
    Tools.run("qemu-img", "convert", "-f", "qcow2", overlay, flattened);
    Workloads.assertFilesIn(flattened, guest.console(), "vdb");
    assertThat(Tools.run("md5sum", base)).isEqualTo(baseSum);
  }

  @Test
  void anAbortedMigrationChangesNothingAndTheNextOneSucceeds() throws IOException {
    Path image = image("retry.raw");
    LibvirtGuest guest = cached("retry", fileDisk("vda", image, "raw"));
    guest.start();
    guest.console().await(ROUND);
    long epoch = fleet.agent(0).disk("retry-vda").getEpoch();
    Virsh virsh = new Virsh(first.uri());

    first.virsh("migrate-setspeed", "retry", 1);
    assertThatIOException()
        .isThrownBy(() -> virsh.migrate("retry", second.peerUri(), Duration.ofSeconds(3)))
        .withMessageContaining("aborted");
    guest.console().awaitMore(ROUND, 2);
    await()
        .atMost(LibvirtHost.PATIENCE)
        .until(() -> fleet.agent(0).disk("retry-vda").getState() == Disk.State.STATE_OWNED);
    assertThat(fleet.agent(0).disk("retry-vda").getEpoch()).isEqualTo(epoch);
    await()
        .atMost(LibvirtHost.PATIENCE)
        .until(() -> !fleet.agent(1).cli("disk", "list").contains("retry-vda"));

    guest.prepareToMigrate();
    virsh.migrate("retry", second.peerUri(), LibvirtHost.PATIENCE);
    guest.movedTo(second);
    assertThat(first.virsh("list", "--all", "--name")).doesNotContain("retry");
    stop(guest);
    succeed(fleet.libvirt(1, "disable", "retry"));
    Workloads.assertFilesIn(image, guest.console(), "vda");
  }

  @Test
  void aGuestOutlivesItsDaemonsAndIsSavedHereAndRestoredThere() throws IOException {
    Path image = image("survivor.raw");
    LibvirtGuest guest = cached("survivor", fileDisk("vda", image, "raw"));
    guest.start();
    guest.console().awaitMore(ROUND, 2);

    fleet.agent(0).kill();
    first.restartLibvirtd();
    fleet.agent(0).start();
    guest.console().awaitMore(ROUND, 2);
    assertThat(first.virsh("domstate", "survivor")).isEqualTo("running");

    first.virsh("managedsave", "survivor");
    assertThat(fleet.libvirt(0, "disable", "survivor").err()).contains("saved state");
    guest.start();
    guest.console().awaitMore(ROUND, 2);

    Path saved = directory.resolve("survivor.saved");
    copyDefinition("survivor");
    first.virsh("save", "survivor", saved);
    second.virsh("restore", saved);
    guest.movedTo(second);
    stop(guest);

    succeed(fleet.libvirt(0, "disable", "survivor"));
    Workloads.assertFilesIn(image, guest.console(), "vda");
  }

  @Test
  void aBlockJobFailsRatherThanMissTheGuestsWrites() throws IOException {
    LibvirtGuest.define(first, "copied", "true", fileDisk("vda", image("copied.raw"), "raw"));
    succeed(fleet.libvirt(0, "enable", "copied", "--reconnect", "override"));
    first.virsh("start", "--paused", "copied");
    Path copy = directory.resolve("copy.raw");
    Tools.Result job =
        first.attemptVirsh("blockcopy", "copied", "vda", copy, "--transient-job", "--finish");
    assertThat(job.status()).as(job.toString()).isNotZero();
    assertThat(fleet.agent(0).log()).contains("a placeholder holds no data");
  }

  @Test
  void aSecondStartIsVetoedEvenWhileTheFirstGuestIsNotConnected() throws IOException {
    LibvirtGuest guest = cached("twice", fileDisk("vda", image("twice.raw"), "raw"));
    guest.start();
    guest.console().await(ROUND);
    copyDefinition("twice");
    assertVetoed(second, "twice", "in use");

    first.virsh("suspend", "twice");
    fleet.agent(0).kill();
    fleet.agent(0).start();
    assertThat(fleet.agent(0).disk("twice-vda").getClients()).isZero();
    assertVetoed(second, "twice", "in use");

    first.virsh("resume", "twice");
    stop(guest);
    assertThat(fleet.agent(0).disk("twice-vda").getOwner()).isEqualTo("agent1");
  }

  @Test
  void withTheAgentDownOnlyOurVmsAreVetoedAndNoHookLeavesAChild() throws IOException {
    cached("ours", fileDisk("vda", image("ours.raw"), "raw"));
    LibvirtGuest.define(first, "foreign", "true", fileDisk("vda", image("foreign.raw"), "raw"));
    first.virsh("start", "--paused", "ours");
    assertThat(first.processes()).containsExactly("qemu-system-x86");

    fleet.agent(0).kill();
    try {
      first.virsh("destroy", "ours");
      assertThat(vmsOn(0)).isEmpty();
      assertVetoed(first, "ours", "cannot reach the agent");
      first.virsh("start", "--paused", "foreign");
      first.virsh("destroy", "foreign");
      await().atMost(LibvirtHost.PATIENCE).until(first::processes, List::isEmpty);
    } finally {
      fleet.agent(0).start();
    }
  }

  @Test
  void enablingIsAllOrNothingAndDisablingRestoresTheDefinition() throws IOException {
    Path late = directory.resolve("late.raw");
    LibvirtGuest.define(
        first,
        "undo",
        "true",
        fileDisk("vda", image("undo.raw"), "raw"),
        fileDisk("vdb", late, "raw"));
    String original = first.virsh("dumpxml", "undo");

    assertThat(fleet.libvirt(0, "enable", "undo").err()).contains("late.raw");
    assertThat(succeed(fleet.libvirt(0, "enable", "undo", "--dry-run"))).contains("undo-vdb");
    assertThat(fleet.agent(0).cli("disk", "list")).doesNotContain("undo-");
    assertThat(first.virsh("dumpxml", "undo")).isEqualTo(original);

    Ext4.image(late, "64M");
    succeed(fleet.libvirt(0, "enable", "undo"));
    succeed(fleet.libvirt(0, "disable", "undo", "--disk", "vdb"));
    assertThat(first.virsh("dumpxml", "undo")).contains("undo-vda").doesNotContain("undo-vdb");
    succeed(fleet.libvirt(0, "disable", "undo"));
    assertThat(first.virsh("dumpxml", "undo")).isEqualTo(original);
  }

  private static Path image(String name) {
    return Ext4.image(directory.resolve(name), "64M");
  }

  /** With cleaning off, what the guest writes stays dirty. */
  private static LibvirtGuest cached(String name, String... disks) throws IOException {
    LibvirtGuest guest = LibvirtGuest.define(first, name, VERIFY_FILES, disks);
    succeed(fleet.libvirt(0, "enable", name, "--mode", "write-back", "--cleaning", "off"));
    return guest;
  }

  private static void stop(LibvirtGuest guest) throws IOException {
    guest.console().awaitMore(ROUND, 2);
    guest.console().send("stop");
    guest.awaitPassed();
  }

  private static void copyDefinition(String name) throws IOException {
    String xml = first.virsh("dumpxml", "--inactive", name);
    second.virsh("define", "--validate", Files.writeString(directory.resolve(name + ".xml"), xml));
  }

  private static void assertVetoed(LibvirtHost host, String name, String reason) {
    assertThat(host.attemptVirsh("start", name).err()).contains("flashfleet: " + name, reason);
    assertThat(host.virsh("domstate", name)).isEqualTo("shut off");
  }

  private static List<Vm> vmsOn(int host) throws IOException {
    return RunningVms.beside(fleet.agent(host).adminSocket()).list();
  }

  private static String succeed(Tools.Result result) {
    assertThat(result.status()).as(result.toString()).isZero();
    return result.out();
  }
}
