package io.flashfleet.migration.state;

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
 * @param forced whether this claim overrode a dirty one. It is then never deleted, so that the host
 *     which was overridden finds out.
 */
public record Claim(String disk, UUID id, String owner, long epoch, boolean dirty, boolean forced) {
  private static final int MAX_BYTES = 16 * 1024;

  /** Where an image's claim belongs, or null if the image is not a regular file. */
  public static @Nullable Path fileOf(String image) throws IOException {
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

  /** Returns false if the image can have no claim: it is not a file, or we may not write there. */
  public boolean write(String image) throws IOException {
    Path file = fileOf(image);
    if (file == null || (!Files.isWritable(file.resolveSibling(".")) && !Files.exists(file))) {
      return false;
    }
    try {
      DirectoryFiles.replaceFile(file, VersionedJson.encode(this));
    } catch (IOException e) {
      throw DirectoryFiles.failure("write", file, e);
    }
    return true;
  }

  /** Gives up the image, if its claim is that of this disk. */
  public static void lift(String image, UUID id) throws IOException {
    Path file = fileOf(image);
    Claim claim = read(image);
    if (file == null || claim == null || !claim.id.equals(id)) {
      return;
    }
    if (claim.forced) {
      new Claim(claim.disk, id, claim.owner, claim.epoch, false, true).write(image);
    } else {
      DirectoryFiles.deleteFile(file);
    }
  }
}
