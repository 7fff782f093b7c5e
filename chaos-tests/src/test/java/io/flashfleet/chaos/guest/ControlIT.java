package io.flashfleet.chaos.guest;

import static org.awaitility.Awaitility.await;

import io.flashfleet.agent.libvirt.DiskXml;
import io.flashfleet.agent.libvirt.Reconnect;
import io.flashfleet.storage.Tools;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.condition.EnabledIfSystemProperty;
import org.junit.jupiter.api.io.TempDir;

/**
 * Migrates a guest over plain nbdkit. When a migration test fails, this tells a fault of the
 * emulator from one of ours.
 */
@EnabledIfSystemProperty(named = "control.migrations", matches = "\\d+")
class ControlIT {
  @TempDir Path directory;

  @Test
  void guestMigratesWithNoCacheInvolved() throws IOException {
    Path image = Ext4.image(directory.resolve("disk.raw"), "64M");
    Path socket = directory.resolve("nbd.sock");
    Process nbdkit =
        new ProcessBuilder(Tools.find("nbdkit"), "-f", "-U", "" + socket, "file", "" + image)
            .start();
    try (LibvirtHosts hosts = LibvirtHosts.start(directory, 2)) {
      await().until(() -> Files.exists(socket));
      String disk = DiskXml.snippet("disk", socket, "vda", Reconnect.NATIVE);
      LibvirtGuest guest = LibvirtGuest.define(hosts.get(0), "vm", Workloads.VERIFY_FILES, disk);
      guest.start();
      for (int i = 1; i <= Integer.getInteger("control.migrations"); i++) {
        guest.console().awaitMore(Workloads.ROUND, 2);
        guest.migrateTo(hosts.get(i % 2));
      }
      guest.console().send("stop");
      guest.awaitPassed();
      Workloads.assertFilesIn(image, guest.console(), "vda");
    } finally {
      nbdkit.destroyForcibly();
    }
  }
}
