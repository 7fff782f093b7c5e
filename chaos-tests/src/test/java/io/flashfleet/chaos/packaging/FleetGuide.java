package io.flashfleet.chaos.packaging;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.awaitility.Awaitility.await;

import com.fasterxml.jackson.databind.JsonNode;
import io.flashfleet.chaos.guest.Console;
import io.flashfleet.chaos.guest.LibvirtGuest;
import io.flashfleet.chaos.guest.Workloads;
import io.flashfleet.cli.frame.Json;
import io.flashfleet.storage.Tools;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.regex.MatchResult;
import java.util.regex.Pattern;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/**
 * Types the commands of docs/fleet.md into two hosts with real systemd, libvirt and ssh, then
 * upgrades one under its guest. {@code bin/walk-guide} runs it.
 */
class FleetGuide {
  private static final List<String> HOSTS = List.of("hv1", "hv2");
  private static final Pattern COMMANDS =
      Pattern.compile("(?s)On (?:both hosts|`(\\w+)`):\n\n```sh\n(.*?)```");

  @TempDir Path dir;
  private Machines machines;
  private Console console;

  @Test
  void theGuideLeadsToAWarmMigration() throws IOException {
    Path deb = Packages.deb();
    try (var _ = machines = new Machines(dir, HOSTS)) {
      provideWhatTheGuideAsksFor(deb);
      for (int step = 1; step <= 5; step++) {
        follow(step);
      }
      // Blocks are cached once they are reused.
      console.awaitMore(Workloads.ROUND, 4);

      migrateByHand();
      migrateByCoordinator();
      upgradeUnderTheGuest();
      console.send("stop");
      console.awaitPassed();
      type("hv1", "flashfleet disk drain web-vda");
    }
    Workloads.assertFilesIn(machines.images().resolve("web.raw"), console, "vda");
  }

  private void provideWhatTheGuideAsksFor(Path deb) throws IOException {
    Path image = machines.images().resolve("web.raw");
    Tools.run("mkfs.ext4", "-q", "-b", 4096, image, "64M");
    Path guest = Files.createDirectory(machines.shared().resolve("guest"));
    console = new Console(guest);
    String disk = LibvirtGuest.fileDisk("vda", Path.of("/var/lib/libvirt/images/web.raw"), "raw");
    Path domain = LibvirtGuest.describe(guest, console, "web", Workloads.VERIFY_FILES, disk);
    Path download = Files.copy(deb, machines.shared().resolve(deb.getFileName()));
    for (String host : HOSTS) {
      machines.awaitBoot(host);
      machines.run(host, "ln -s " + download);
    }
    machines.run("hv1", "virsh define " + domain);
  }

  private void migrateByHand() throws IOException {
    prepareToMigrateFrom("hv1");
    follow(6);
    JsonNode migration = ask("hv2", "migration list").at("/migrations/0");
    assertThat(migration.path("phase").asText()).isEqualTo("done");
    // Nothing is dirty, so this is the working set, which has a file of 1 MiB in it.
    assertThat(migration.path("copied_bytes").asLong()).isGreaterThan(1 << 20);
    console.awaitMore(Workloads.ROUND, 2);
  }

  private void migrateByCoordinator() throws IOException {
    // Nobody types the next step before the agents' next reports.
    String status = "--tls-dir ops fleet status --coordinator hv1:7500 --vms";
    await()
        .atMost(Duration.ofSeconds(60))
        .untilAsserted(() -> assertThat(vmsIn(ask("hv1", status))).containsExactly("web on hv2"));
    prepareToMigrateFrom("hv2");
    follow(7);
    assertThat(machines.run("hv1", "virsh domstate web")).startsWith("running");
    console.awaitMore(Workloads.ROUND, 2);
  }

  private static Stream<String> vmsIn(JsonNode fleet) {
    Stream.Builder<String> vms = Stream.builder();
    for (JsonNode host : fleet.path("hosts")) {
      for (JsonNode vm : host.path("vms")) {
        String place = vm.path("name").asText() + " on " + host.path("name").asText();
        vms.add(place + vm.path("held").asText(""));
      }
    }
    return vms.build();
  }

  private void upgradeUnderTheGuest() throws IOException {
    type("hv1", "flashfleet disk set web-vda --mode write-back --cleaning off");
    console.awaitMore(Workloads.ROUND, 2);
    String agent = "systemctl show -P MainPID flashfleet-agent";
    String old = machines.run("hv1", agent);
    type("hv1", "apt reinstall -y ./flashfleet_*.deb");
    assertThat(machines.run("hv1", agent)).isNotEqualTo(old);
    assertThat(ask("hv1", "disk show web-vda").path("dirty_bytes").asLong()).isPositive();
    console.awaitMore(Workloads.ROUND, 2);
    assertThatThrownBy(() -> machines.run("hv1", "apt remove -y flashfleet"))
        .hasMessageContaining("web-vda is in use");
  }

  private JsonNode ask(String host, String command) throws IOException {
    return Json.mapper().readTree(machines.run(host, "flashfleet " + command + " --json"));
  }

  private void follow(int step) throws IOException {
    String guide = Files.readString(Packages.CHECKOUT.resolve("docs/fleet.md"));
    String section = guide.split("\n## ")[step];
    List<MatchResult> blocks = COMMANDS.matcher(section).results().toList();
    assertThat(blocks).isNotEmpty().hasSize(section.split("```").length / 2);
    for (MatchResult block : blocks) {
      List<String> hosts = block.group(1) == null ? HOSTS : List.of(block.group(1));
      hosts.parallelStream().forEach(host -> type(host, block.group(2)));
    }
  }

  private void type(String host, String commands) {
    try {
      System.out.println(host + "# " + commands.strip() + "\n" + machines.run(host, commands));
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  /** Needed under emulation only: see {@link LibvirtGuest#prepareToMigrate}. */
  private void prepareToMigrateFrom(String host) throws IOException {
    machines.run(host, "virsh 'migrate-setspeed web 1; migrate-setmaxdowntime web 2000000'");
  }
}
