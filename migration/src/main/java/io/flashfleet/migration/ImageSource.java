package io.flashfleet.migration;

import io.flashfleet.migration.replica.Rosters;
import io.flashfleet.migration.state.DiskSpec;
import io.flashfleet.storage.Image;
import io.flashfleet.storage.Images;
import io.flashfleet.storage.StorageException;
import java.io.IOException;

/** Shared storage, as one host reaches it. */
interface ImageSource {
  /** Opens a disk's image for writing, and takes its lock. */
  Image open(DiskSpec spec) throws IOException;

  /** Like {@link #open}, but passes over a lock that a dead host still holds. */
  default Image openFenced(DiskSpec spec) throws IOException {
    return open(spec);
  }

  Rosters rosters();

  /** Fails if this host could not open the image once its present owner has let go of it. */
  void check(DiskSpec spec) throws IOException;

  /** Makes a new, empty qcow2 file over a disk's image, and returns its real path. */
  default String createOverlay(String path, DiskSpec base, long sizeBytes) throws IOException {
    throw new StorageException(StorageException.Kind.UNSUPPORTED, "this storage has no overlays");
  }

  /** Makes a raw file for the guest of a disk, unless there is one, and returns its size. */
  default long createRawIfMissing(String path, long sizeBytes, DiskSpec disk) throws IOException {
    throw new StorageException(StorageException.Kind.UNSUPPORTED, "this storage has no files");
  }

  static ImageSource of(Images images) {
    return new ImageSource() {
      @Override
      public Image open(DiskSpec spec) throws IOException {
        return images.open(spec.image(), spec.format(), true);
      }

      @Override
      public Image openFenced(DiskSpec spec) throws IOException {
        return images.openFenced(spec.image(), spec.format());
      }

      @Override
      public Rosters rosters() {
        return Rosters.beside(images);
      }

      @Override
      public void check(DiskSpec spec) throws IOException {
        images.check(spec.image(), spec.format());
      }

      @Override
      public long createRawIfMissing(String path, long sizeBytes, DiskSpec disk)
          throws IOException {
        return images.createRawIfMissing(path, sizeBytes, disk.image());
      }

      @Override
      public String createOverlay(String path, DiskSpec base, long sizeBytes) throws IOException {
        return images.createOverlay(path, base.image(), base.format(), sizeBytes);
      }
    };
  }
}
