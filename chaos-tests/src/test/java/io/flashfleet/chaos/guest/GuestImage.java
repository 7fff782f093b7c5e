package io.flashfleet.chaos.guest;

import io.flashfleet.chaos.Flashfleet;
import io.flashfleet.storage.Tools;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.attribute.PosixFilePermissions;
import java.util.List;

/** A Linux kernel, and an initial RAM disk that runs one shell script and powers off. */
record GuestImage(Path kernel, Path initrd) {
  static final int MEMORY_MIB = 160;

  /** The timer check fails at random when the emulator is short of CPU. */
  static final String COMMAND_LINE =
      "console=ttyS0 loglevel=5 panic=-1 no_timer_check mitigations=off cryptomgr.notests";

  private static final List<String> MODULES_IN_LOAD_ORDER =
      List.of(
          "virtio_ring",
          "virtio",
          "virtio_pci_modern_dev",
          "virtio_pci_legacy_dev",
          "virtio_pci",
          "virtio_blk");

  private static final String INIT =
      """
      #!/bin/busybox sh
      /bin/busybox --install -s /bin
      mkdir -p /proc /sys /dev /mnt
      mount -t proc proc /proc; mount -t sysfs sys /sys; mount -t devtmpfs dev /dev
      for module in /modules/*; do insmod "$module" || exit; done
      until [ -b /dev/vda ]; do usleep 50000; done
      sh -e /workload && echo %s || echo %s
      stty sane # waits until the console has sent all of that
      poweroff -f
      """
          .formatted(Console.PASSED, Console.FAILED);

  static GuestImage build(Path directory, String workload) throws IOException {
    Path kernel = Flashfleet.userCache().resolve("guest-kernel");
    Tools.require(Files.isDirectory(kernel), "a guest kernel (run bin/fetch-guest-kernel)");
    Tools.find("cpio");

    Path root = directory.resolve("root");
    Path bin = Files.createDirectories(root.resolve("bin"));
    Files.copy(Path.of(Tools.find("busybox")), bin.resolve("busybox"));
    Path modules = Files.createDirectories(root.resolve("modules"));
    for (String name : MODULES_IN_LOAD_ORDER) {
      Path module = kernel.resolve(name + ".ko");
      // Newer kernels have some of them built in.
      if (Files.exists(module)) {
        Files.copy(module, modules.resolve(MODULES_IN_LOAD_ORDER.indexOf(name) + ".ko"));
      }
    }
    Files.writeString(root.resolve("workload"), workload);
    Path init = Files.writeString(root.resolve("init"), INIT);
    Files.setPosixFilePermissions(init, PosixFilePermissions.fromString("rwxr-xr-x"));

    Path initrd = directory.resolve("initrd").toAbsolutePath();
    Tools.run("sh", "-c", "cd \"$0\" && find . | cpio -o -H newc >\"$1\"", root, initrd);
    return new GuestImage(kernel.resolve("vmlinuz"), initrd);
  }
}
