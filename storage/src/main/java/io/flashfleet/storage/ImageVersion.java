package io.flashfleet.storage;

import org.jspecify.annotations.Nullable;

/**
 * What storage shows of an image's content, short of reading it. A field that it cannot show is 0
 * or empty.
 *
 * @param modifiedNs when the content last changed, by the storage's clock
 * @param changedNs when anything last changed, the owner and mode included
 * @param counter names a count of the sectors that one host has written to a block device. It is
 *     another after a reboot, and on another host.
 * @param beneath that of the file under a loop device, which can be written past the device
 */
public record ImageVersion(
    long sizeBytes,
    long modifiedNs,
    long changedNs,
    String counter,
    long writtenSectors,
    @Nullable ImageVersion beneath) {
  public static final ImageVersion UNKNOWN = new ImageVersion(0, 0, 0, "", 0, null);

  /** The version of a file. */
  public static ImageVersion of(long sizeBytes, long modifiedNs, long changedNs) {
    // Some file systems date a file at 0, which must not pass for having no date.
    return new ImageVersion(sizeBytes, modifiedNs == 0 ? 1 : modifiedNs, changedNs, "", 0, null);
  }

  /** Whether a write shows, whichever host makes it. */
  public boolean showsAllWrites() {
    return modifiedNs != 0;
  }

  /** A change of owner, mode or label is no write, and nor is the extension of a block device. */
  public boolean showsWriteSince(ImageVersion earlier) {
    if (showsAllWrites()) {
      return modifiedNs != earlier.modifiedNs || sizeBytes != earlier.sizeBytes;
    }
    if (beneath != null
        && earlier.beneath != null
        && beneath.sizeBytes == earlier.beneath.sizeBytes
        && beneath.showsWriteSince(earlier.beneath)) {
      return true;
    }
    return counter.equals(earlier.counter) && writtenSectors != earlier.writtenSectors;
  }
}
