package io.flashfleet.storage.file;

import io.flashfleet.storage.BlockDevice;
import io.flashfleet.storage.Image;
import io.flashfleet.storage.ImageBackend;
import io.flashfleet.storage.StorageException;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;

/** An image that is opened by a path. */
abstract class PathBackend implements ImageBackend {
  final Path given;
  final Path real;

  PathBackend(Path given, Path real) {
    this.given = given;
    this.real = real;
  }

  @Override
  public Path givenPath() {
    return given;
  }

  @Override
  public String location() {
    return real.toString();
  }

  @Override
  public Image open(Access access, boolean isContainer) throws IOException {
    if (access == Access.WRITE_FENCED) {
      return RawImage.openFenced(real, isContainer);
    }
    boolean writable = access == Access.WRITE;
    return isContainer ? RawImage.openGrowing(real, writable) : RawImage.open(real, writable);
  }

  @Override
  public BlockDevice openUnlocked() throws IOException {
    return FileDevice.open(real, false, false);
  }

  @Override
  public void check(Access access) throws IOException {
    boolean isRead = access == Access.READ;
    if (!(isRead ? Files.isReadable(real) : Files.isWritable(real))) {
      throw new StorageException(
          StorageException.Kind.NOT_PERMITTED,
          "%s is not %s here; check its mode and mount"
              .formatted(real, isRead ? "readable" : "writable"));
    }
  }

  /** Syncs through a new descriptor, so that the writer's own still reports any lost write. */
  @Override
  public void syncVersion() throws IOException {
    FileDevice.sync(real, "sync " + real);
  }
}
