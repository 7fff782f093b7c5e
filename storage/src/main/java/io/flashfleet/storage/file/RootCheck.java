package io.flashfleet.storage.file;

import static java.nio.charset.StandardCharsets.ISO_8859_1;

import io.flashfleet.Internal;
import io.flashfleet.storage.Buffers;
import io.flashfleet.storage.StorageException;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardCopyOption;
import java.nio.file.StandardOpenOption;
import java.util.List;
import java.util.Optional;
import java.util.UUID;
import org.jspecify.annotations.Nullable;

/**
 * Whether a directory of images gives what claims and locks need.
 *
 * @param remedy null if there is nothing to mend
 * @param isUnsafe whether images there lack a protection that nothing else gives them
 */
@Internal
public record RootCheck(Path root, String detail, @Nullable String remedy, boolean isUnsafe) {
  /** The NFS options that keep locks on this host. */
  private static final List<String> LOCAL_LOCKS =
      List.of("nolock", "local_lock=all", "local_lock=posix");

  /** Tests a directory by creating, renaming, locking and removing a hidden file in it. */
  public static RootCheck of(Path root) {
    if (!Files.isDirectory(root)) {
      return Files.exists(root)
          ? new RootCheck(root, "is a single image", null, false)
          : new RootCheck(
              root, "does not exist", "Mount its storage, or correct --image-root.", true);
    }
    try {
      Path real = root.toRealPath();
      if (real.startsWith("/dev") && !real.startsWith("/dev/shm")) {
        return new RootCheck(
            root,
            "has block devices: claims lie in ZooKeeper, and locks hold on this host only",
            null,
            false);
      }
      Optional<String> option =
          localLockOption(real, Files.readAllLines(Path.of("/proc/self/mounts"), ISO_8859_1));
      return option.isPresent()
          ? new RootCheck(
              root,
              "is mounted with " + option.get() + ", so other hosts do not see its locks",
              "Mount it without that option.",
              true)
          : tryOut(root);
    } catch (IOException e) {
      return new RootCheck(
          root, "cannot be examined: " + e.getMessage(), "Check its mount and permissions.", true);
    }
  }

  /** Finds in /proc/self/mounts an NFS option of the path's mount that keeps locks on this host. */
  static Optional<String> localLockOption(Path real, List<String> mounts) {
    List<String> options = List.of();
    int longest = -1;
    for (String line : mounts) {
      String[] fields = line.split(" ", -1);
      String point = fields.length < 4 ? "" : fields[1].replace("\\040", " ");
      if ((real + "/").startsWith(point.equals("/") ? point : point + "/")
          && !point.isEmpty()
          && point.length() >= longest) {
        longest = point.length();
        options = fields[2].startsWith("nfs") ? List.of(fields[3].split(",", -1)) : List.of();
      }
    }
    return options.stream().filter(LOCAL_LOCKS::contains).findFirst();
  }

  private static RootCheck tryOut(Path root) throws IOException {
    Path draft = root.resolve(".flashfleet-check-" + UUID.randomUUID());
    Path file = Path.of(draft + ".renamed");
    try {
      try {
        Files.write(draft, new byte[Buffers.ALIGNMENT], StandardOpenOption.CREATE_NEW);
        Files.move(draft, file, StandardCopyOption.ATOMIC_MOVE);
        FileDevice.syncDirectoryOf(file);
      } catch (IOException e) {
        return new RootCheck(
            root,
            "cannot be written by this user, so claims lie in ZooKeeper, where only this fleet sees them, and disks can have no replicas",
            "Let the agent's user create files there; on NFS, look at root_squash.",
            false);
      }
      return locksExclude(file)
          ? new RootCheck(root, "takes claims, and its locks exclude a second writer", null, false)
          : new RootCheck(
              root,
              "has no working locks, so nothing keeps a second writer from an image",
              "Use a file system with byte-range locks; NFSv3 needs rpc.statd.",
              true);
    } finally {
      for (Path made : List.of(draft, file)) {
        if (Files.exists(made)) {
          Files.delete(made);
        }
      }
    }
  }

  private static boolean locksExclude(Path file) {
    try (RawImage _ = RawImage.open(file, true)) {
      try (RawImage _ = RawImage.open(file, true)) {
        return false;
      } catch (StorageException e) {
        return e.kind() == StorageException.Kind.IN_USE;
      }
    } catch (IOException e) {
      return false;
    }
  }
}
