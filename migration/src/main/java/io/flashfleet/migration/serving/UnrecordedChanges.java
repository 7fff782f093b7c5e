package io.flashfleet.migration.serving;

import io.flashfleet.cache.FlashCache;
import io.flashfleet.migration.image.ImageChange;
import io.flashfleet.migration.ownership.StoredDisk;
import io.flashfleet.storage.Fingerprint;
import io.flashfleet.storage.Image;
import java.io.IOException;
import java.util.List;
import org.jspecify.annotations.Nullable;

/** Finds the changes to an image that show only once it is open. */
public final class UnrecordedChanges {
  private UnrecordedChanges() {}

  /** Returns the change, if any. {@code isKnown} says that the layers matched an image record. */
  public static @Nullable ImageChange find(
      Image image, List<Fingerprint> layers, StoredDisk disk, boolean isKnown, FlashCache cache)
      throws IOException {
    Fingerprint top = layers.getFirst();
    boolean isKnownByName =
        top.isKnownOnlyByName() || (!isKnown && !top.version().showsAllWrites());
    if (isKnownByName && image.size() != disk.sizeBytes()) {
      return new ImageChange(top.name(), ImageChange.Cause.RESIZED);
    }
    return isKnown || disk.arrival() != null
        ? null
        : sinceStamp(image, layers, cache.stampOf(disk.layer()));
  }

  /**
   * Compares an image with the stamp on flash, which is all there is for a disk that has no image
   * record: one attached before there were any, or one whose state directory is lost.
   */
  public static @Nullable ImageChange sinceStamp(Image image, List<Fingerprint> layers, long stamp)
      throws IOException {
    Fingerprint top = layers.getFirst();
    // A base that has been given another owner or mode spoils the stamp of the whole chain.
    boolean isSpoiled =
        layers.stream()
            .skip(1)
            .map(Fingerprint::version)
            .anyMatch(
                base ->
                    base.changedNs() > top.version().modifiedNs()
                        && base.changedNs() > base.modifiedNs());
    return stamp == Image.NO_STAMP || isSpoiled || image.isUnwrittenSince(stamp)
        ? null
        : new ImageChange(top.name(), ImageChange.Cause.WRITTEN);
  }
}
