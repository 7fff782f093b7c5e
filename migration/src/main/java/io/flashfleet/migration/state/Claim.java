package io.flashfleet.migration.state;

import io.flashfleet.storage.StorageException;
import java.io.IOException;
import java.io.InputStream;
import java.nio.file.Files;
import java.nio.file.InvalidPathException;
import java.nio.file.LinkOption;
import java.nio.file.NoSuchFileException;
import java.nio.file.Path;
import java.util.UUID;
import org.jspecify.annotations.Nullable;

/**
 * A note beside an image file, {@code .NAME.flashfleet}, that says which disk it belongs to. An
 * image lock ends with its process, and two agents may share no ZooKeeper, so this is what keeps an
 * image from being attached while its newest data lies on a dead host. Change it only while holding
 * the image's lock.
 *
 * @param dirty whether some host's flash may hold data that the image lacks
 * @param borrowing whether some of that data may be on a former owner
 * @param forced whether this claim overrode a dirty one. It is then never deleted, so that the host
 *     which was overridden finds out.
 */
public record Claim(
    String disk,
    UUID id,
    String owner,
    long epoch,
    boolean dirty,
    boolean borrowing,
    boolean forced) {
  private static final int MAX_BYTES = 16 * 1024;

  /** Where an image's claim belongs, or null if the image is not a regular file. */
  private static @Nullable Path fileOf(String image) throws IOException {
    try {
      Path path = Path.of(image);
      if (!Files.isRegularFile(path)) {
        return null;
      }
      Path real = path.toRealPath();
      return real.resolveSibling("." + real.getFileName() + ".flashfleet");
    } catch (InvalidPathException e) {
      return null;
    }
  }

  public static @Nullable Claim read(String image) throws IOException {
    Path file = fileOf(image);
    if (file == null) {
      return null;
    }
    byte[] json;
    try (InputStream in = Files.newInputStream(file, LinkOption.NOFOLLOW_LINKS)) {
      json = in.readNBytes(MAX_BYTES);
    } catch (NoSuchFileException e) {
      return null;
    } catch (IOException e) {
      throw DirectoryFiles.failure("read", file, e);
    }
    return VersionedJson.decode(json, Claim.class, file.toString());
  }

  /** Reads the claim, and fails if it shows that a disk lost the image after the given epoch. */
  public static @Nullable Claim verify(String image, UUID id, long epoch) throws IOException {
    Claim claim;
    try {
      claim = read(image);
    } catch (StorageException e) {
      throw new StorageException(
          e.kind(), e.getMessage() + "; if no other host has attached the image, delete it", e);
    }
    if (claim != null && (!claim.id.equals(id) || claim.epoch > epoch)) {
      throw new StorageException(
          StorageException.Kind.IN_USE,
          "agent %s has since taken %s, as disk %s, so what this host holds of it is out of date; detach it here with --discard-dirty"
              .formatted(claim.owner, image, claim.disk));
    }
    return claim;
  }

  public Claim cleaned() {
    return new Claim(disk, id, owner, epoch, false, false, forced);
  }

  /** Whether an image can have a claim: it is a file, in a directory that we may write. */
  public static boolean isPossible(String image) throws IOException {
    Path file = fileOf(image);
    return file != null && (Files.isWritable(file.resolveSibling(".")) || Files.exists(file));
  }

  /** Writes the claim durably, where one is possible. */
  public void write(String image) throws IOException {
    Path file = fileOf(image);
    if (file == null || !isPossible(image)) {
      return;
    }
    try {
      DirectoryFiles.replaceFile(file, VersionedJson.encode(this));
    } catch (IOException e) {
      throw DirectoryFiles.failure("write", file, e);
    }
  }

  /** Gives up the image, if its claim is that of this disk. */
  public static void lift(String image, UUID id) throws IOException {
    Path file = fileOf(image);
    Claim claim;
    try {
      claim = read(image);
    } catch (StorageException e) {
      // It may be anybody's, and must not keep a disk from being detached.
      return;
    }
    if (file == null || claim == null || !claim.id.equals(id)) {
      return;
    }
    if (claim.forced) {
      claim.cleaned().write(image);
    } else {
      DirectoryFiles.deleteFile(file);
    }
  }
}
