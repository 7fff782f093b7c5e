package io.flashfleet.chaos.guest;

import static org.awaitility.Awaitility.await;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;

/** A real Linux guest under libvirt, emulated, that runs one shell script and powers off. */
public final class LibvirtGuest {
  private static final String DOMAIN =
      """
      <domain type='qemu'>
        <name>%s</name>
        <memory unit='MiB'>%d</memory>
        <os>
          <type arch='x86_64' machine='pc'>hvm</type>
          <kernel>%s</kernel>
          <initrd>%s</initrd>
          <cmdline>%s</cmdline>
        </os>
        <features><acpi/></features>
        <on_reboot>destroy</on_reboot>
        <devices>
          %s
          <serial type='pipe'><source path='%s'/><log file='%s' append='on'/></serial>
          <controller type='usb' model='none'/>
          <memballoon model='none'/>
        </devices>
      </domain>
      """;

  private final String name;
  private final Console console;
  private LibvirtHost host;

  private LibvirtGuest(String name, Console console, LibvirtHost host) {
    this.name = name;
    this.console = console;
    this.host = host;
  }

  /** Defines a domain. For disks, give it {@link #fileDisk}s and run {@code libvirt enable}. */
  public static LibvirtGuest define(LibvirtHost host, String name, String workload, String... disks)
      throws IOException {
    Path directory = Files.createTempDirectory(host.home(), "guest");
    Console console = new Console(directory);
    host.virsh("define", describe(directory, console, name, workload, disks));
    return new LibvirtGuest(name, console, host);
  }

  /** Builds a guest in a directory, and returns the file of its domain XML. */
  public static Path describe(
      Path directory, Console console, String name, String workload, String... disks)
      throws IOException {
    GuestImage image = GuestImage.build(directory, workload);
    String xml =
        DOMAIN.formatted(
            name,
            GuestImage.MEMORY_MIB,
            // libvirt gives the kernel to QEMU's user, so each guest has its own.
            Files.copy(image.kernel(), directory.resolve("kernel")),
            image.initrd(),
            GuestImage.COMMAND_LINE,
            String.join("\n", disks),
            console.pipe(),
            console.log());
    return Files.writeString(directory.resolve("domain.xml"), xml);
  }

  public static String fileDisk(String target, Path image, String format) {
    return """
        <disk type='file' device='disk'>
          <driver name='qemu' type='%s' discard='unmap'/>
          <source file='%s'/>
          <target dev='%s' bus='virtio'/>
        </disk>"""
        .formatted(format, image, target);
  }

  public String name() {
    return name;
  }

  public Console console() {
    return console;
  }

  public void start() {
    host.virsh("start", name);
  }

  /** Migrates with {@code virsh migrate --live}, and leaves the definition on both hosts. */
  public void migrateTo(LibvirtHost destination) {
    prepareToMigrate();
    host.virsh("migrate", "--live", "--p2p", "--persistent", name, destination.peerUri());
    host = destination;
  }

  /**
   * Makes the next migration safe under emulation, where QEMU 7.2 can miss writes to memory that it
   * has already copied. At this speed it copies only firmware while the guest runs, and this
   * downtime lets it copy the rest with the guest paused.
   */
  public void prepareToMigrate() {
    host.virsh("migrate-setspeed", name, 1);
    host.virsh("migrate-setmaxdowntime", name, 2_000_000);
  }

  /** Notes a migration that something else made. */
  public void movedTo(LibvirtHost destination) {
    host = destination;
  }

  /** Waits until the workload has ended well and libvirt has seen the guest go. */
  public void awaitPassed() throws IOException {
    console.awaitPassed();
    await()
        .atMost(LibvirtHost.PATIENCE)
        .until(() -> host.virsh("domstate", name).equals("shut off"));
  }
}
