package io.flashfleet.migration.serving;

import io.flashfleet.migration.image.ImageProbe;
import io.flashfleet.migration.replica.Rosters;
import io.flashfleet.migration.state.Claim;
import io.flashfleet.migration.state.DiskSpec;
import io.flashfleet.storage.Fingerprint;
import io.flashfleet.storage.Image;
import io.flashfleet.storage.ImageBackend.Access;
import io.flashfleet.storage.Images;
import io.flashfleet.storage.StorageException;
import io.flashfleet.storage.StorageException.Kind;
import java.io.IOException;
import java.util.List;
import java.util.OptionalLong;

/** Shared storage, as one host reaches it. */
public interface ImageStore extends ImageProbe {
  /** Opens a disk's image for writing, and passes each layer through a filter once it is locked. */
  Image open(DiskSpec spec, Access access, Images.ContainerFilter filter) throws IOException;

  default Image open(DiskSpec spec) throws IOException {
    return open(spec, Access.WRITE, Images.ContainerFilter.NONE);
  }

  Rosters rosters();

  /** Fails if this host could not open the image once its present owner has let go of it. */
  void check(DiskSpec spec) throws IOException;

  /** Looks at the layers of an image, from the top down, and takes no lock. */
  List<Fingerprint> examineChain(DiskSpec spec) throws IOException;

  /** The size that a guest would see, if it can be had while another host has the image open. */
  default OptionalLong peekSize(DiskSpec spec) throws IOException {
    return OptionalLong.empty();
  }

  /** Refuses an image whose backing name could mean two files. */
  default void requireOneBase(DiskSpec spec) throws IOException {}

  /** Makes a new, empty qcow2 file over a disk's image, and returns its real path. */
  default String createOverlay(String path, DiskSpec base, long sizeBytes) throws IOException {
    throw new StorageException(StorageException.Kind.UNSUPPORTED, "this storage has no overlays");
  }

  /** Makes a raw file for the guest of a disk, unless there is one, and returns its size. */
  default long createRawIfMissing(String path, long sizeBytes, DiskSpec disk) throws IOException {
    throw new StorageException(StorageException.Kind.UNSUPPORTED, "this storage has no files");
  }

  /** Refuses replicas for an image that has no place for their roster. */
  default void requireReplicable(DiskSpec spec) throws IOException {
    if (spec.options().replicas() > 0 && !Claim.isPossible(spec.image())) {
      check(spec);
      throw new StorageException(
          Kind.UNSUPPORTED,
          "the list of current replicas lies beside the image, and %s is not a file in a directory that the agent can write; use such a file, or --replicas 0"
              .formatted(spec.image()));
    }
  }
}
