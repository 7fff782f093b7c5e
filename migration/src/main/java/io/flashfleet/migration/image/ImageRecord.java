package io.flashfleet.migration.image;

import java.util.UUID;
import org.jspecify.annotations.Nullable;

/**
 * The content of {@code DISK.image} in the state directory.
 *
 * @param id the attachment of the disk that it is about
 * @param known null until the image has first been opened
 * @param registeredKey under which the disk's claim is in the registry, or ""
 */
public record ImageRecord(UUID id, @Nullable KnownImage known, DiskUse use, String registeredKey) {
  public static ImageRecord blank(UUID id) {
    return new ImageRecord(id, null, DiskUse.NONE, "");
  }

  /** What is known of the image, unless that is about another epoch or name. */
  public @Nullable KnownImage knownAt(long epoch, String image) {
    return known != null && known.epoch() == epoch && known.image().equals(image) ? known : null;
  }

  /** Holds under any name, since a snapshot changes the disk's record a moment before this one. */
  public boolean isRecordedAt(long epoch) {
    return known != null && known.epoch() == epoch;
  }

  public ImageRecord withKnown(KnownImage next) {
    return new ImageRecord(id, next, use, registeredKey);
  }

  public ImageRecord withUse(DiskUse next) {
    return new ImageRecord(id, known, next, registeredKey);
  }

  public ImageRecord withRegisteredKey(String next) {
    return new ImageRecord(id, known, use, next);
  }
}
