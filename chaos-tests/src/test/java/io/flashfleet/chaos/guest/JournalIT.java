package io.flashfleet.chaos.guest;

import static java.nio.charset.StandardCharsets.ISO_8859_1;
import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import io.flashfleet.chaos.AgentProcess;
import io.flashfleet.storage.Tools;
import io.flashfleet.v1.Disk;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.regex.Pattern;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/**
 * One guest runs ext4 four ways, through kills of the agent, of itself and of both, and through a
 * migration.
 *
 * <pre>
 * vda  data=ordered  auto    write-back
 * vdb  data=journal  auto    write-back
 * vdc  data=ordered  device  write-back     journal on vde
 * vdd  data=journal  device  write-through  journal on vdf
 * </pre>
 */
class JournalIT {
  private static final List<String> TARGETS = List.of("vda", "vdb", "vdc", "vdd");
  private static final List<String> EXTERNAL = List.of("vdc", "vdd");
  private static final Pattern SYNCED = Pattern.compile(Workloads.ROUND + " (\\d+)\\.");

  @TempDir Path directory;
  private LibvirtFleet fleet;
  private LibvirtGuest guest;

  @Test
  void journalsReplayAndSyncedFilesLast() throws IOException {
    try (LibvirtFleet started = LibvirtFleet.start(directory, 2, "256M")) {
      fleet = started;
      define();
      boot(0);
      awaitSavings(0);

      fleet.agent(0).kill();
      fleet.agent(0).start();
      awaitSavings(0);

      fleet.host(0).killGuests();
      boot(4);

      // The last transactions from before the migration are replayed after it.
      guest.migrateTo(fleet.host(1));
      guest.console().awaitMore(Workloads.ROUND, 2);
      fleet.agent(1).kill();
      fleet.host(1).killGuests();
      fleet.agent(1).start();
      boot(4);

      guest.migrateTo(fleet.host(0));
      awaitSavings(0);
      fleet.host(0).killGuests();
      libvirt("disable", "vm");
      assertThat(fleet.agent(0).cli("disk", "list")).doesNotContain("vm-vd");
      assertThat(fleet.host(0).virsh("dumpxml", "vm")).contains("file='" + journal("vdd") + "'");
      for (String target : TARGETS) {
        assertReplaysWithoutUs(target);
      }

      libvirt("enable", "vm", "--journal=device", "--disk=vdd", "--disk=vdf");
      assertThat(fleet.host(0).virsh("dumpxml", "vm"))
          .contains("vm-vdd.journal")
          .doesNotContain("vdg");
    }
  }

  private void define() throws IOException {
    List<String> disks = new ArrayList<>();
    for (String target : TARGETS) {
      if (EXTERNAL.contains(target)) {
        Ext4.imageWithJournalIn(journal(target), image(target), "128M");
      } else {
        Ext4.image(image(target), "128M");
      }
      disks.add(LibvirtGuest.fileDisk(target, image(target), "raw"));
    }
    String workload = Resources.read("sync-files.sh");
    guest = LibvirtGuest.define(fleet.host(0), "vm", workload, disks.toArray(String[]::new));
    libvirt(
        "enable",
        "vm",
        "--journal=auto",
        "--mode=write-back",
        "--cleaning=eager",
        "--disk=vda",
        "--disk=vdb");
    libvirt(
        "enable", "vm", "--journal=device", "--mode=write-back", "--cleaning=eager", "--disk=vdc");
    libvirt("enable", "vm", "--journal=device", "--disk=vdd");
  }

  /** The guest checks every file that it has synced, before it goes on. */
  private void boot(int replays) throws IOException {
    Console console = guest.console();
    long boots = console.count("GUEST-REPLAYED");
    int synced = syncedRounds();
    guest.start();
    await().atMost(LibvirtHost.PATIENCE).until(() -> console.count("GUEST-REPLAYED") > boots);
    console.send(Integer.toString(synced));
    console.awaitMore(Workloads.ROUND, 2);
    assertThat(console.text().lines().filter(line -> line.contains("GUEST-REPLAYED")))
        .last()
        .isEqualTo("GUEST-REPLAYED " + replays);
  }

  /** The counters start anew with each agent, so they show that this one follows the journals. */
  private void awaitSavings(int host) throws IOException {
    AgentProcess agent = fleet.agent(host);
    guest.console().awaitMore(Workloads.ROUND, 4);
    for (String target : TARGETS) {
      await()
          .atMost(LibvirtHost.PATIENCE)
          .until(() -> agent.disk("vm-" + target), disk -> disk.getJournalSavedFlashBytes() > 0);
      Disk disk = agent.disk("vm-" + target);
      assertThat(disk.getJournalsFound()).as(target).isOne();
      assertThat(disk.getJournalWrittenBytes()).as(target).isPositive();
      assertThat(disk.getJournalBackendWrittenBytes()).as(target).isZero();
      assertThat(disk.getBackendWrittenBytes()).as(target).isPositive();
    }
  }

  private void assertReplaysWithoutUs(String target) throws IOException {
    assertThat(e2fsck(target, "-p", "-Ejournal_only")).contains("recovering journal");
    e2fsck(target, "-fn");
    Path files = Files.createDirectory(directory.resolve(target));
    Tools.run("debugfs", "-R", "rdump / " + files, image(target));
    for (int round = syncedRounds(); round > 0; round--) {
      int length = round * 37 % 400 * 1000 + 5;
      String content = (target + " " + round + "\n").repeat(length / 6 + 1).substring(0, length);
      assertThat(files.resolve(round + "/file")).hasBinaryContent(content.getBytes(ISO_8859_1));
    }
  }

  private String e2fsck(String target, String... flags) {
    List<Object> words = new ArrayList<>(List.of("e2fsck", image(target)));
    words.addAll(List.of(flags));
    if (EXTERNAL.contains(target)) {
      words.add("-j" + journal(target));
    }
    return Tools.run(words.toArray());
  }

  private int syncedRounds() throws IOException {
    return SYNCED
        .matcher(guest.console().text())
        .results()
        .mapToInt(found -> Integer.parseInt(found.group(1)))
        .max()
        .orElse(0);
  }

  private void libvirt(Object... words) {
    Tools.Result result = fleet.libvirt(0, words);
    assertThat(result.status()).as(result.toString()).isZero();
  }

  private Path image(String target) {
    return directory.resolve(target + ".raw");
  }

  private Path journal(String target) {
    return directory.resolve(target + ".raw.journal");
  }
}
