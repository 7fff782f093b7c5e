package io.flashfleet.migration.image;

import io.flashfleet.storage.Fingerprint;
import java.util.List;

/**
 * A disk's image as its owner last saw it.
 *
 * @param image the name in the disk's record
 * @param layers from the top down. None if whatever is found next is to be accepted.
 */
public record KnownImage(long epoch, String image, List<Fingerprint> layers) {
  public KnownImage withLayers(List<Fingerprint> next) {
    return new KnownImage(epoch, image, List.copyOf(next));
  }
}
