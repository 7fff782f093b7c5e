package io.flashfleet.chaos.fleet;

import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import com.google.common.io.Closer;
import io.flashfleet.chaos.AgentProcess;
import io.flashfleet.chaos.Flashfleet;
import io.flashfleet.chaos.guest.Ext4;
import io.flashfleet.chaos.guest.LibvirtGuest;
import io.flashfleet.chaos.guest.LibvirtHost;
import io.flashfleet.chaos.guest.LibvirtHosts;
import io.flashfleet.chaos.guest.Workloads;
import io.flashfleet.v1.ListMigrationsRequest;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.attribute.PosixFilePermissions;
import java.util.List;
import java.util.stream.Stream;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** A real guest overloads a small host, and nobody but the coordinators acts on it. */
class BalancingIT {
  private static final String SOCKET = "/run/flashfleet/nbd.sock";

  /** Idles until told, then rereads more than the small host's flash holds while it writes. */
  private static final String WORKLOAD =
      """
      echo GUEST-IDLE
      read -r _ </dev/console
      (until [ -e /stop ]; do
        dd if=/dev/vda of=/dev/null bs=256k count=72 iflag=direct status=none
        usleep 200000
      done) &
      """
          + Workloads.VERIFY_FILES;

  /** libvirt's own count of incoming migrations. It holds each until the gate opens. */
  private static final String GATE_HOOK =
      """
      #!/bin/sh
      [ "$2" = migrate ] || exit 0
      echo "$1" >>'%1$s/migrations'
      until [ -e '%1$s/gate-open' ]; do sleep 0.1; done
      """;

  @TempDir Path directory;
  private final Closer running = Closer.create();

  @AfterEach
  void stop() throws IOException {
    running.close();
  }

  @Test
  void theVmAndItsCacheMoveOnceThoughTheLeaderDiesMidway() throws IOException {
    LibvirtHosts hosts = LibvirtHosts.start(directory, 2);
    running.register(hosts::close);
    LibvirtHost small = hosts.get(0);
    LibvirtHost large = hosts.get(1);
    String zooKeeper = small.address() + ":2181";
    var server = new StockZooKeeper(directory, 1, small.prefix(), List.of("clientPort=2181"));
    running.register(server::close);
    var coordinators = new Coordinators();
    running.register(coordinators::close);
    for (LibvirtHost host : List.of(small, large)) {
      String[] flags = {"--zookeeper=" + zooKeeper, "--insecure", "--mode=automatic"};
      coordinators.start(directory, host.prefix(), host.address() + ":7200", flags);
    }
    installGate(large);
    AgentProcess source = agent("small", small, zooKeeper, "16M");
    AgentProcess destination = agent("large", large, zooKeeper, "128M");

    Path image = Ext4.image(directory.resolve("web.raw"), "64M");
    LibvirtGuest guest =
        LibvirtGuest.define(small, "web", WORKLOAD, LibvirtGuest.fileDisk("vda", image, "raw"));
    libvirt(
        source, small, "enable", "--mode=write-back", "--cleaning=off", "--sequential-cutoff=0");
    guest.start();
    guest.console().await("GUEST-IDLE");
    guest.prepareToMigrate();
    guest.console().send("go");

    String leader = coordinators.awaitLogged("Moving web from small to large");
    Path migrations = directory.resolve("migrations");
    await().atMost(Coordinators.PATIENCE).until(() -> Files.exists(migrations));
    coordinators.at(leader).kill();
    String successor = coordinators.otherThan(leader);
    coordinators.awaitLogged(successor + " leads; moves to resume: 1");
    Files.createFile(directory.resolve("gate-open"));
    coordinators.awaitLogged("Moved web from small to large");

    guest.movedTo(large);
    guest.console().awaitMore(Workloads.ROUND, 2);
    assertThat(small.virsh("list", "--all", "--name")).isEmpty();
    assertThat(migrations).hasContent("web");
    assertThat(destination.disk("web-vda").getEpoch()).isEqualTo(2);
    assertThat(
            destination
                .admin()
                .listMigrations(ListMigrationsRequest.getDefaultInstance())
                .getMigrationsList())
        .singleElement()
        .satisfies(cache -> assertThat(cache.getCopiedBytes()).isGreaterThan(1 << 20));
    assertThat(large.run(Flashfleet.launcher(), "--coordinator", successor, "events"))
        .containsOnlyOnce("move-started")
        .containsOnlyOnce("move-done")
        .doesNotContain("move-failed");

    guest.console().send("stop");
    guest.awaitPassed();
    libvirt(destination, large, "disable");
    Workloads.assertFilesIn(image, guest.console(), "vda");
  }

  private void installGate(LibvirtHost host) throws IOException {
    Path hook = Files.createDirectories(host.hooksDirectory().resolve("qemu.d")).resolve("00-gate");
    Files.writeString(hook, GATE_HOOK.formatted(directory));
    Files.setPosixFilePermissions(hook, PosixFilePermissions.fromString("rwxr-xr-x"));
  }

  private AgentProcess agent(String name, LibvirtHost host, String zooKeeper, String flash)
      throws IOException {
    AgentProcess agent = AgentProcess.in(directory, name).prefix(host.prefix()).flashSize(flash);
    running.register(agent::close);
    agent.fleet(zooKeeper).flags("--listen", host.address() + ":7100", "--demand-window", "3s");
    agent.flags("--socket", host.runDirectory().resolve("nbd.sock"));
    agent.flags("--label", "libvirt-uri=" + host.peerUri());
    agent.flags("--label", "libvirt-connect=" + host.uri()).start();
    agent.cli("hook", "install", "--hooks-dir", host.hooksDirectory(), "--socket", SOCKET);
    host.restartLibvirtd();
    return agent;
  }

  private static void libvirt(AgentProcess agent, LibvirtHost host, String verb, String... flags) {
    Stream<String> words =
        Stream.of("libvirt", verb, "web", "--connect", host.uri(), "--socket", SOCKET);
    agent.cli(Stream.concat(words, Stream.of(flags)).toArray());
  }
}
