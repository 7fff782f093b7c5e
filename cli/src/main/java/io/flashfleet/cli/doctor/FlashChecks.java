package io.flashfleet.cli.doctor;

import static io.flashfleet.cli.doctor.Finding.Check.DIRECT_IO;
import static io.flashfleet.cli.doctor.Finding.Check.FLASH;
import static io.flashfleet.cli.doctor.Finding.Check.IO_URING;

import io.flashfleet.cli.frame.Failures;
import io.flashfleet.cli.frame.Sizes;
import io.flashfleet.storage.file.FileDevice;
import java.io.IOException;
import java.lang.foreign.Arena;
import java.nio.file.Files;
import java.nio.file.Path;
import org.jspecify.annotations.Nullable;

/** Looks at the flash, without writing or locking it: an agent may be using it. */
final class FlashChecks {
  private static final int BLOCK_BYTES = 4096;

  private FlashChecks() {}

  static Finding flash(@Nullable Path flash) {
    if (flash == null) {
      return FLASH.skipped("give --flash or --agent-config");
    }
    if (!Files.exists(flash)) {
      Path directory = flash.toAbsolutePath().resolveSibling("");
      return Files.isWritable(directory) && !flash.startsWith("/dev")
          ? FLASH.warning(
              flash + " does not exist",
              "Start the agent with --flash-size, and it makes the file.")
          : FLASH.failed(
              flash + " cannot be found or made", "Correct the path, or mount its file system.");
    }
    try (FileDevice device = FileDevice.open(flash, false, false)) {
      if (!Files.isWritable(flash)) {
        return FLASH.failed(
            flash + " is not writable",
            "Run this as the agent's user, and let that user write it.");
      }
      String type = device.isBlockDevice() ? "block device" : Files.getFileStore(flash).type();
      String detail = "%s, %s (%s)".formatted(flash, Sizes.format(device.size()), type);
      if (type.matches("tmpfs|ramfs")) {
        return FLASH.warning(detail, "A reboot empties it, with any dirty data. Use a local SSD.");
      }
      return type.matches("nfs4?|cifs|ceph|fuse.*")
          ? FLASH.warning(detail, "It may be no faster than the images. Use a local SSD.")
          : FLASH.ok(detail);
    } catch (IOException e) {
      return FLASH.failed(
          Failures.describe(e), "Name a file or block device that this user can open.");
    }
  }

  static Finding directIo(@Nullable Path flash, boolean isWanted) {
    if (flash == null || !Files.isReadable(flash) || Files.isDirectory(flash)) {
      return DIRECT_IO.skipped("there is no flash to read");
    }
    if (!isWanted) {
      return DIRECT_IO.skipped("flash-io is buffered");
    }
    try (FileDevice device = FileDevice.open(flash, false, true);
        Arena arena = Arena.ofConfined()) {
      device.read(0, arena.allocate(Math.min(BLOCK_BYTES, device.size()), BLOCK_BYTES));
      return DIRECT_IO.ok("the flash can be read past the page cache");
    } catch (IOException e) {
      return DIRECT_IO.failed(
          Failures.describe(e),
          "Use a block device, ext4 or XFS, or give the agent --flash-io buffered.");
    }
  }

  static Finding ioUring() {
    return FileDevice.hasIoUring()
        ? IO_URING.ok("available to this process")
        : IO_URING.warning(
            "not available, so direct I/O uses threads and is slower",
            "Set the sysctl kernel.io_uring_disabled to 0, and allow io_uring in any seccomp profile.");
  }
}
