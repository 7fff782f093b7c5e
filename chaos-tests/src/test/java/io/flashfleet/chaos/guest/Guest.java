package io.flashfleet.chaos.guest;

import io.flashfleet.storage.Tools;
import java.io.IOException;
import java.lang.ProcessBuilder.Redirect;
import java.net.URI;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import org.awaitility.Awaitility;

/** A real Linux guest under plain QEMU, emulated, that runs one shell script and powers off. */
public final class Guest implements AutoCloseable {
  private final Console console;
  private final Process qemu;

  private Guest(Console console, Process qemu) {
    this.console = console;
    this.qemu = qemu;
  }

  /**
   * Starts a guest and returns at once.
   *
   * @param workload for BusyBox's {@code sh -e}
   * @param disks {@code nbd+unix} URIs, which become /dev/vda and onwards and are reconnected
   */
  public static Guest boot(Path parent, String workload, String... disks) throws IOException {
    Path directory = Files.createTempDirectory(parent, "guest");
    GuestImage image = GuestImage.build(directory, workload);
    Console console = new Console(directory);
    List<String> command = new ArrayList<>(List.of(Tools.find("qemu-system-x86_64")));
    command.addAll(List.of("-accel", "tcg", "-nodefaults", "-display", "none", "-no-reboot"));
    command.addAll(List.of("-m", GuestImage.MEMORY_MIB + "M", "-append", GuestImage.COMMAND_LINE));
    command.addAll(List.of("-kernel", "" + image.kernel(), "-initrd", "" + image.initrd()));
    command.addAll(List.of("-serial", "chardev:console", "-chardev"));
    command.add(
        "pipe,id=console,path=%s,logfile=%s,logappend=on".formatted(console.pipe(), console.log()));
    for (int i = 0; i < disks.length; i++) {
      URI uri = URI.create(disks[i]);
      command.add("-blockdev");
      command.add(
          "nbd,node-name=disk%d,export=%s,server.type=unix,server.path=%s,reconnect-delay=600"
                  .formatted(i, uri.getPath().substring(1), uri.getQuery().replace("socket=", ""))
              + ",discard=unmap");
      command.addAll(List.of("-device", "virtio-blk-pci,werror=report,drive=disk" + i));
    }
    ProcessBuilder builder = new ProcessBuilder(command).redirectErrorStream(true);
    return new Guest(
        console, builder.redirectOutput(Redirect.appendTo(console.log().toFile())).start());
  }

  public Console console() {
    return console;
  }

  /** Waits until the workload has ended well and QEMU has gone. */
  public void awaitPassed() throws IOException {
    console.awaitPassed();
    Awaitility.await().atMost(LibvirtHost.PATIENCE).until(() -> !qemu.isAlive());
  }

  /** Pulls the plug. */
  public void kill() {
    qemu.destroyForcibly().onExit().join();
  }

  @Override
  public void close() {
    kill();
  }
}
